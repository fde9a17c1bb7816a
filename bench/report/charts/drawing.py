"""Draw a chart as a matplotlib figure, for a paper or a notebook."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from filterbench.bench.report.charts import style
from filterbench.bench.report.charts.chart import Axis, Chart, Edges, Panel, Series
from filterbench.bench.store.thinning import rows_with_peaks

_POINTS_PER_PIXEL, _PIXELS_PER_INCH = 0.75, 110
_MOST_SUBJECTS, _MOST_PANELS = 9, 16
_LEGEND_CHARACTERS, _TITLE_CHARACTERS = 130, 110  # that fit across a figure
_MOST_VECTOR_POINTS = 5000  # of a curve in a PDF


class _Displayed(Figure):
    """This figure shows in a notebook, which a plain one does only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        with style.styled():
            self.savefig(png := io.BytesIO(), format="png")
        return png.getvalue()


def figure(chart: Chart) -> Figure:
    """Draw the first view of each subject, such as each case."""
    subjects: dict[str, Sequence[Panel]] = {}
    for view in chart.views:
        subjects.setdefault(next(iter(view.choices.values()), ""), view.panels)
    each = max(map(len, subjects.values()))
    shown = style.spread(list(subjects), min(_MOST_SUBJECTS, max(_MOST_PANELS // each, 1)))
    if each > 1:
        columns = min(chart.columns, each)
        slots = math.ceil(each / columns) * columns  # so that each subject starts a row
    else:
        columns, slots = {1: 1, 2: 2, 4: 2}.get(len(shown), 3), 1
    rows = math.ceil(len(shown) * slots / columns)
    height = chart.height / _PIXELS_PER_INCH * (0.8 if each == 1 < columns else 1)

    with style.styled():
        result = _Displayed(figsize=(style.WIDTH, 0.7 + rows * height), layout="constrained")
        for number, subject in enumerate(shown):
            for place, panel in enumerate(subjects[subject], number * slots + 1):
                names = [subject, panel.title] if shown[1:] or not panel.title else [panel.title]
                title = ": ".join(style.short(name) for name in names if name)
                axes = result.add_subplot(rows, columns, place)
                _draw(axes, panel._replace(title=title), _TITLE_CHARACTERS // columns)
        _legend(result, [s for name in shown for panel in subjects[name] for s in panel.series])
    return result


def _draw(axes: Axes, panel: Panel, characters: int) -> None:
    """Draw a panel, and wrap its titles after so many `characters`."""
    if panel.stripe:
        axes.axhspan(*panel.stripe, color=style.GREY, alpha=0.2, linewidth=0)
    if panel.level is not None:
        axes.axhline(panel.level, color=style.GREY, linewidth=1)
    for x, band, color in [(s.x, s.band, s.color) for s in panel.series if s.band][:1]:
        rows = rows_with_peaks(band, _MOST_VECTOR_POINTS)  # filling is slow, and hides the rest
        axes.fill_between(x[rows], band[0][rows], band[1][rows], color=color, alpha=0.2, lw=0)
    for series in reversed(panel.series):
        bars = _lengths(series.y, series.y_bars), _lengths(series.x, series.x_bars)
        axes.errorbar(series.x, series.y, *bars, elinewidth=1, **_look(series))
    for tag in panel.tags:
        axes.annotate(
            tag.text,
            (tag.x, tag.y),
            (_POINTS_PER_PIXEL * tag.shift[0], _POINTS_PER_PIXEL * tag.shift[1]),
            textcoords="offset points",
            horizontalalignment="right" if tag.shift[0] < 0 else "left",
            verticalalignment="center",
            fontsize=8.5,
        ).set_in_layout(False)
    axes.set_title(textwrap.fill(panel.title, characters))
    _scale(axes, "x", panel.x._replace(title=textwrap.fill(panel.x.title, characters)))
    _scale(axes, "y", panel.y)


def _lengths(values: np.ndarray, edges: Edges | None) -> np.ndarray | None:
    if edges is None:
        return None
    return np.nan_to_num([values - edges[0], edges[1] - values], posinf=0).clip(min=0)


def _look(series: Series) -> dict[str, Any]:
    return {
        "color": series.color,
        "alpha": series.opacity,
        "linestyle": "-" if series.width else "",
        "linewidth": _POINTS_PER_PIXEL * series.width,
        "marker": series.marker,
        "markersize": _POINTS_PER_PIXEL * series.size,
        "rasterized": len(series.x) > _MOST_VECTOR_POINTS,
        "fillstyle": "none" if series.hollow else "full",
    }


def _scale(axes: Axes, which: str, axis: Axis) -> None:
    own = getattr(axes, f"{which}axis")
    own.set_label_text(axis.title)
    if axis.log:
        style.log_axis(axes, which)
    if axis.ticks:
        places, labels = zip(*axis.ticks, strict=True)
        is_crowded = which == "x" and len("".join(labels)) > 36
        own.set_ticks(places, labels, **({"rotation": 40, "ha": "right"} if is_crowded else {}))
    if axis.limits:
        axes.set(**{f"{which}lim": axis.limits})


def _legend(figure: Figure, series: Sequence[Series]) -> None:
    entries: dict[str, Series] = {}
    for each in (each for each in series if each.label):
        entries.setdefault(each.label, each)
    handles = [Line2D([], [], label=style.short(name), **_look(s)) for name, s in entries.items()]
    widths = sorted((len(style.short(name)) + 9 for name in entries), reverse=True)
    if handles:
        columns = int((np.cumsum(widths) <= _LEGEND_CHARACTERS).sum())
        figure.legend(handles=handles, loc="outside upper center", ncols=columns)
