"""Scores against each swept key."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from filterbench.bench.report import style, wording
from filterbench.bench.report.page import Picture
from filterbench.bench.scoring.scores import ALL
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.conditions import COUNTED, ENGINE, PROCESSOR, SHARED

_PLANTS = 4
_TICKS = 10


def draw(collection: Collection, looks: style.Looks) -> Iterator[Picture]:
    for key in ("scenario", *collection.keys):
        rows = collection.rows[collection.rows[key].notna()]
        plants = [own for _, own in rows.groupby("plant", sort=False) if own[key].nunique() > 1]
        shown = [(own, [*_scores(own), *_cost(own, key)]) for own in style.spread(plants, _PLANTS)]
        if not (columns := max((len(scores) for _, scores in shown), default=0)):
            continue
        figure, grid = style.panels(len(shown) * columns, columns, 2.3)
        scattered = False
        for line, (own, scores) in enumerate(shown):
            row = grid[line * columns :][:columns]
            for axes, (metric, variable) in zip(row, scores, strict=False):
                chosen = own[(own["metric"] == metric) & (own["variable"] == variable)]
                scattered |= _panel(axes, chosen, key, looks)
                mark = "†" * bool(chosen[SHARED].any())
                axes.set_title(style.short(wording.title(metric, variable)) + mark)
            row[0].set_ylabel(style.short(own["plant"].iloc[0], 28))
            for unused in row[len(scores) :]:
                unused.remove()
        figure.supxlabel(key, size="medium")
        style.legend(figure, {name: looks[name] for name in rows["filter"].unique()})
        caption = f"Against {key}. " + (
            "Bold marks are medians over the other swept keys, and faint ones are single jobs."
            if scattered
            else "Bars are 95% intervals."
        )
        if any(_are_unlike(own, key) for own, _ in shown):
            caption += " Times are not drawn, since they are from different engines or processors."
        if len(shown) < len(plants):
            caption += f" These are {len(shown)} of {len(plants)} plants."
        yield Picture.of(f"against_{key}", figure, caption)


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
    """A sweep over engines or devices is there to show how their times differ."""
    panels = (
        [own for _, own in rows.groupby(key, sort=False)]
        if key in ("compile", "device")
        else [rows]
    )
    return any(len(own[[ENGINE, PROCESSOR]].drop_duplicates()) > 1 for own in panels)


def _panel(axes: Axes, rows: pd.DataFrame, key: str, looks: style.Looks) -> bool:
    """Return whether several jobs stand behind a point."""
    values = list(dict.fromkeys(rows[key]))
    numeric = all(isinstance(value, int | float | np.number) for value in values)
    ordered = numeric and key != "seed"
    rows = rows.assign(x=rows[key].astype(float) if numeric else rows[key].map(values.index))
    scattered = rows.duplicated(["filter", "x"]).any()
    names = list(rows["filter"].unique())
    for name, own in rows.sort_values("x").groupby("filter", sort=False):
        # Side by side, or else ever smaller, so that filters that tie do not hide each other.
        place = (names.index(name) + 0.5) / len(names)
        own = own if ordered else own.assign(x=own["x"] + 0.5 * (place - 0.5))
        size = 8 - 6 * place if ordered else 4.5
        look: Any = looks[name] | {
            "markersize": size,
            "linewidth": 1.1,
            "ls": "-" if ordered else "",
        }
        if scattered:
            axes.plot(own["x"], own["value"], ".", color=look["color"], alpha=0.2, markersize=4)
            axes.plot(own.groupby("x")["value"].median(), **look)
        else:
            low = own["ci_low"].clip(lower=own["value"] / 3)
            bars = style.error_bars(np.c_[own["value"], low, own["ci_high"]].tolist())
            axes.errorbar(own["x"], own["value"], bars, **look)
    metric = rows["metric"].iloc[0]
    if metric in ("nees", "nis"):
        axes.axhline(1, color=style.GREY, linewidth=1, zorder=1)
    if metric == "ns_per_step" or rows["value"].max() > 5 * rows["value"].min() > 0:
        style.log_axis(axes, "y", nanoseconds=metric == "ns_per_step")
    if not numeric:
        _name_ticks(axes, values)
    elif ordered and max(values) >= 10 * min(values) > 0 and not _evenly_spaced(values):
        style.log_axis(axes, "x")
    elif all(float(value).is_integer() for value in values):
        axes.locator_params("x", integer=True, nbins=5)
    return bool(scattered)


def _evenly_spaced(values: Sequence[float]) -> bool:
    gaps = np.diff(sorted(values))
    return len(gaps) > 1 and bool(np.allclose(gaps, gaps[0]))


def _name_ticks(axes: Axes, values: Sequence[Any]) -> None:
    places = style.spread(range(len(values)), _TICKS)
    labels = [style.short(str(values[place]), 18) for place in places]
    slant: Any = {"rotation": 40, "ha": "right"} if len("".join(labels)) > 20 else {}
    axes.set_xticks(places, labels, **slant)
    axes.set_xlim(-0.5, len(values) - 0.5)
