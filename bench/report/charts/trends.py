"""Chart the scores against each swept key."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from filterbench.bench.metrics.metric import ALL
from filterbench.bench.metrics.table import declaration
from filterbench.bench.report.charts import style
from filterbench.bench.report.charts.chart import Axis, Chart, Panel, Series, View, spaced
from filterbench.bench.report.text import wording
from filterbench.bench.report.text.wording import with_error
from filterbench.bench.scoring.statistics import Interval
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.conditions import COUNTED, ENGINE, PROCESSOR, SHARED

_MOST_PLANTS = 24
_MOST_TICKS = 8
_MOST_MARKS = 60  # with bars, along an axis
_OVER_JOBS = {
    "value": ("value", "median"),
    "ci_low": ("value", "min"),
    "ci_high": ("value", "max"),
    "at": ("at", "first"),
}


def charts(collection: Collection, looks: style.Looks) -> Iterator[Chart]:
    for key in ("scenario", *collection.keys):
        rows = collection.rows[collection.rows[key].notna()]
        plants = [own for _, own in rows.groupby("plant", sort=False) if own[key].nunique() > 1]
        views = [_view(own, key, looks) for own in style.spread(plants, _MOST_PLANTS)]
        if columns := max((len(view.panels) for view in views), default=0):
            caption = f"Scores against {key}."
            if len(views) < len(plants):
                caption += f" The menu has {len(views)} of {len(plants)} plants."
            yield Chart(f"against_{key}", caption, [v for v in views if v.panels], columns, 240)


def _view(rows: pd.DataFrame, key: str, looks: style.Looks) -> View:
    scores = [
        rows[(rows["metric"] == metric) & (rows["variable"] == variable)]
        for metric, variable in (*_scores(rows), *_cost(rows, key))
    ]
    is_scattered = any(own.duplicated(["filter", key]).any() for own in scores)
    has_bars = rows[key].nunique() <= _MOST_MARKS
    note = "Bars are 95% intervals." * has_bars
    if is_scattered:
        note = "Marks are medians over the other swept keys."
        note += " Bars reach from the least to the most." * has_bars
    if _are_unlike(rows, key):
        note += " Times are not drawn, since they are from different engines or processors."
    panels = [_panel(own, key, looks, is_scattered) for own in scores]
    return View(panels, {"Plant": rows["plant"].iloc[0]}, note)


def _scores(rows: pd.DataFrame) -> list[tuple[str, str]]:
    present = list(dict.fromkeys(zip(rows["metric"], rows["variable"], strict=True)))

    def of(metric: str) -> list[tuple[str, str]]:
        return [key for key in present if key[0] == metric]

    errors = of("rmse") if len(of("rmse")) <= 2 else of("spatial_rmse")
    return [*(errors or of("prediction_rmse")[:2]), *(of("nees") or of("nis"))]


def _cost(rows: pd.DataFrame, key: str) -> list[tuple[str, str]]:
    metric = "operations" if _are_unlike(rows, key) else "ns_per_step"
    is_fair = metric == "ns_per_step" or rows[COUNTED].all()
    return [(metric, ALL)] if is_fair and (rows["metric"] == metric).any() else []


def _are_unlike(rows: pd.DataFrame, key: str) -> bool:
    """Return whether times come from unlike hardware or engines, other than by a sweep of those."""
    panels = (
        [own for _, own in rows.groupby(key, sort=False)]
        if key in ("compile", "device")
        else [rows]
    )
    return any(len(own[[ENGINE, PROCESSOR]].drop_duplicates()) > 1 for own in panels)


def _panel(rows: pd.DataFrame, key: str, looks: style.Looks, is_scattered: bool) -> Panel:
    values = list(dict.fromkeys(rows[key]))
    is_numeric = all(isinstance(v, int | float | np.number) and np.isfinite(v) for v in values)
    is_ordered = is_numeric and key != "seed"
    places = {value: float(value if is_numeric else place) for place, value in enumerate(values)}
    rows = rows.assign(x=rows[key].map(places).astype(float), at=rows[key].map(str))
    metric, variable = rows.iloc[0][["metric", "variable"]]

    series = []
    for number, (name, own) in enumerate(by_filter := rows.groupby("filter", sort=False)):
        if is_scattered:
            own = own.groupby("x", as_index=False).agg(**_OVER_JOBS)
        marks = _marks(name, own.sort_values("x"), key, metric, looks, is_scattered)
        # Ever larger, or else side by side, so that filters that tie do not hide each other.
        share = (number + 0.5) / len(by_filter)
        if is_ordered:
            marks = marks._replace(size=4 + 7 * share, width=1.5)
        else:
            marks = marks._replace(x=marks.x + 0.5 * (share - 0.5), size=7)
        if len(values) > _MOST_MARKS:
            marks = marks._replace(y_bars=None, size=3, marker="" if is_ordered else "o")
        series.append(marks)

    title = wording.title(metric, variable) + "†" * bool(rows[SHARED].any())
    x_axis = _numeric_axis(key, values, is_ordered) if is_numeric else _named_axis(key, values)
    better = declaration(metric, variable).better
    level = None if isinstance(better, str) else better
    return Panel(title, x_axis, _score_axis(rows, metric), series, level)


def _marks(
    name: str, rows: pd.DataFrame, key: str, metric: str, looks: style.Looks, is_scattered: bool
) -> Series:
    x, y, low, high = rows[["x", "value", "ci_low", "ci_high"]].to_numpy(float).T
    if declaration(metric).kind in ("timing", "count"):
        texts = [wording.cost(metric, value) for value in y]
    elif is_scattered:
        texts = [f"{value:.4g}" for value in y]
    else:
        texts = [with_error(Interval(*figure)) for figure in zip(y, low, high, strict=True)]
    notes = [
        f"{style.short(name, 24)}: {text}\n{style.short(f'{key}={at}', 32)}"
        for at, text in zip(rows["at"], texts, strict=True)
    ]
    bars = np.where(low > 0, low, y / 3), high  # a log axis cannot show a bar that reaches zero
    return Series(x, y, label=name, filter=name, y_bars=bars, notes=notes, **looks[name])


def _score_axis(rows: pd.DataFrame, metric: str) -> Axis:
    values = rows["value"]
    extent = [*values, *rows["ci_high"], *rows["ci_low"]]
    if metric == "ns_per_step":
        return Axis.logarithmic("", extent, lambda time: wording.cost(metric, time))
    return Axis.of_positive(extent) if values.min() > 0 else Axis()


def _numeric_axis(key: str, values: Sequence[float], is_ordered: bool) -> Axis:
    gaps = np.diff(sorted(values))
    is_even = len(gaps) > 1 and np.allclose(gaps, gaps[0])
    if is_ordered and max(values) >= 10 * min(values) > 0 and not is_even:
        axis = Axis.logarithmic(key, values)
        return axis if len(values) > _MOST_TICKS else axis._replace(ticks=_at_values(values))
    if all(float(value).is_integer() for value in values) and np.ptp(values) < _MOST_TICKS:
        return Axis(key, ticks=[(value, f"{value:.0f}") for value in sorted(values)])
    return Axis(key)


def _at_values(values: Sequence[float]) -> list[tuple[float, str]]:
    return [(v, f"{v:.3g}") for v in spaced(values, math.log, min(values), max(values))]


def _named_axis(key: str, values: Sequence[Any]) -> Axis:
    places = style.spread(range(len(values)), _MOST_TICKS)
    ticks = [(place, style.short(str(values[place]), 18)) for place in places]
    return Axis(key, limits=(-0.5, len(values) - 0.5), ticks=ticks)
