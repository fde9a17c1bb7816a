"""Accuracy against cost, a panel for each case."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from filterbench.bench.report import style, wording
from filterbench.bench.report.page import Picture
from filterbench.bench.scoring.ranking import Case, RankedFilter

_PANELS = 9
_LABELS = 14
_FONT = 8.5
_PLACES = [(9, 5), (9, -14), (-9, 5), (-9, -14), (9, 17), (-9, 17), (9, 29), (-9, 29)]


def draw(cases: Sequence[Case], looks: style.Looks, name: str = "accuracy_cost") -> list[Picture]:
    if not (ranked := [case for case in cases if case.front and len(case.filters) > 1]):
        return []
    shown = style.spread(ranked, _PANELS)
    columns = {1: 1, 2: 2, 4: 2}.get(len(shown), 3)
    height = {1: 3.9, 2: 3.2, 3: 2.5}[columns]
    figure, grid = style.panels(len(shown), columns, height)
    for axes, case in zip(grid, shown, strict=True):
        points = [
            c for c in case.filters if case.cost(c).value > 0 and math.isfinite(c.excess.value)
        ]
        _panel(axes, case, points, looks)
        if columns < 3:
            _label(axes, case, points, (72 * (style.WIDTH / columns - 0.8), 72 * (height - 0.4)))
    figure.supxlabel(_cost_label(shown), size="medium")
    some_exact = any(wording.exact_note(case) for case in shown)
    reference = "best that is not exact" if some_exact else "most accurate filter"
    figure.supylabel(f"error above the {reference}", size="medium")
    names = {
        each.filter: None for case in shown for each in case.filters if each not in case.uncompared
    }
    entries = {name: looks[name] | {"linestyle": ""} for name in names}
    ring = {"marker": "o", "markersize": 11, "color": style.INK, "fillstyle": "none", "ls": ""}
    style.legend(figure, entries | {"Pareto front": {"color": style.GREY}, "cheapest tie": ring})
    caption = (
        "Lower left is better. Nothing is both cheaper and more accurate than a filter on the "
        "Pareto front. Bars are 95% intervals, paired run by run. A hollow marker had failed runs."
    )
    if any(case.uncompared for case in shown):
        caption += " A filter whose cost cannot be compared with the others' is not drawn."
    if len(shown) < len(ranked):
        caption += f" These are {len(shown)} of {len(ranked)} cases; the tables have them all."
    return [Picture.of(name, figure, caption)]


def _cost_label(cases: Sequence[Case]) -> str:
    timed = [case for case in cases if case.cost_metric == "ns_per_step"]
    kinds = ["time"] * bool(timed) + ["operations"] * (len(timed) < len(cases))
    busy = any(each.busy for case in timed for each in case.filters)
    return f"{' or '.join(kinds)} per run and step" + " (timed on a busy machine)" * busy


def _panel(axes: Axes, case: Case, points: Sequence[RankedFilter], looks: style.Looks) -> None:
    front = np.array([(case.cost(each).value, each.excess.value) for each in case.front]).T
    axes.step(*front, where="post", color=style.GREY, linewidth=1.2)
    for name, failed in dict.fromkeys((each.filter, each.failed > 0) for each in points):
        own = [each for each in points if (each.filter, each.failed > 0) == (name, failed)]
        costs, excesses = [case.cost(each) for each in own], [each.excess for each in own]
        # A noisy timing's interval may reach zero, which a log axis cannot show.
        costs = [cost._replace(low=max(cost.low, cost.value / 2)) for cost in costs]
        axes.errorbar(
            [cost.value for cost in costs],
            [excess.value for excess in excesses],
            style.error_bars(excesses),
            style.error_bars(costs),
            linestyle="",
            elinewidth=1,
            fillstyle="none" if failed else "full",
            **looks[name],
        )
    if (pick := case.pick) and pick in points:
        place = case.cost(pick).value, pick.excess.value
        axes.plot(*place, "o", markersize=14, color=style.INK, fillstyle="none")
    axes.set_title(style.short(case.label))
    axes.margins(0.1)
    style.log_axis(axes, "x", nanoseconds=case.cost_metric == "ns_per_step")
    # Linear around the best and logarithmic beyond: a near tie and a baseline both show.
    low, high = axes.dataLim.intervaly
    if high > 5:
        linear = 10.0 ** np.clip(math.floor(math.log10(high) - 3), 0, 2)
        axes.set_yscale("symlog", linthresh=linear, linscale=0.7)
        axes.set_ylim(min(2 * low, -0.3 * linear), 3 * high)
        axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_major_formatter(lambda percent, _: _tick(percent))


def _tick(percent: float) -> str:
    if percent > wording.MOST_PERCENT:
        return wording.times(1 + percent / 100, digits=2)
    return {0.0: "0", -100.0: "exact"}.get(round(percent, 9), f"{percent:+g}%")


def _label(
    axes: Axes, case: Case, points: Sequence[RankedFilter], size: tuple[float, float]
) -> None:
    """Name each point at the first free place beside it. `size` is the panel's, in points."""
    axes.get_xlim(), axes.get_ylim()  # settles the limits
    to_panel = axes.transScale + axes.transLimits
    spots = to_panel.transform([(case.cost(c).value, c.excess.value) for c in points]) * size
    taken = [Bbox.from_bounds(x - 4, y - 4, 8, 8) for x, y in spots]
    order = sorted(
        zip(points, spots, strict=True),
        key=lambda pair: (pair[0] not in (case.best, case.pick), pair[0] not in case.front),
    )
    for each, (x, y) in order[:_LABELS]:
        text = style.short(each.label, 36)
        width = 0.56 * _FONT * len(text)
        for dx, dy in _PLACES:
            box = Bbox.from_bounds(x + dx - width * (dx < 0), y + dy, width, _FONT + 1)
            is_inside = min(box.x0, box.y0, size[0] - box.x1, size[1] - box.y1) > 0
            if is_inside and not box.count_overlaps(taken):
                taken.append(box)
                leader = {"arrowstyle": "-", "color": style.GREY, "linewidth": 0.5}
                axes.annotate(
                    text,
                    (case.cost(each).value, each.excess.value),
                    (dx, dy + 1),
                    textcoords="offset points",
                    horizontalalignment="right" if dx < 0 else "left",
                    fontsize=_FONT,
                    arrowprops=leader if dy > 10 else None,
                ).set_in_layout(False)
                break
