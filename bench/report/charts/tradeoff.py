"""Chart accuracy against cost, for each case, ranked quantity and kind of cost."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from filterbench.bench.report.charts import style
from filterbench.bench.report.charts.chart import (
    Axis,
    Chart,
    Panel,
    Series,
    Tag,
    View,
    round_numbers,
    spaced,
)
from filterbench.bench.report.text import conclusions, wording
from filterbench.bench.scoring.ranking import Case, RankedFilter, StoredErrors, judged_again
from filterbench.bench.scoring.verdicts import TIE_PERCENT

_COSTS = {
    "ns_per_step": "time in a batch",
    "latency_us": "time of one run alone",
    "operations": "operations",
}
_MOST_CASES, _MOST_QUANTITIES, _MOST_TAGS = 48, 8, 14
_HEIGHT = 380
_NARROWEST = 270, 330  # pixels inside the axes on a phone, where the tags must still fit
_CHARACTER, _LINE = 6.8, 14  # of a tag, in pixels
_SHIFTS = [(dx, dy) for dy in (11, -12, 25, -26) for dx in (9, -9)]


def charts(
    cases: Sequence[Case],
    looks: style.Looks,
    stored: StoredErrors | None = None,
    name: str = "accuracy_cost",
) -> Iterator[Chart]:
    """Yield accuracy against cost. With `stored` errors, a reader can choose the ranking."""
    if not (ranked := [case for case in cases if case.front and len(case.filters) > 1]):
        return
    shown = style.spread(ranked, _MOST_CASES)
    views = [
        _view(variant, looks)
        for case in shown
        for variant in (_variants(case, stored) if stored else [case])
    ]
    caption = (
        "Lower left is better. Nothing is both cheaper and more accurate than a filter on the "
        "Pareto front. Bars are 95% intervals, paired run by run. A hollow marker had failed runs."
    )
    if len(shown) < len(ranked):
        caption += f" The menu has {len(shown)} of {len(ranked):,} cases; the tables have them all."
    yield Chart(name, caption, views, height=_HEIGHT)


def _variants(case: Case, stored: StoredErrors) -> Iterator[Case]:
    """Yield the case as it was ranked, and then ranked by each other quantity and cost."""
    own = tuple(case.rank)
    singles = dict.fromkeys([*case.rank, *case.of_interest, *case.variables])
    quantities = [(name,) for name in singles if name in case.variables][:_MOST_QUANTITIES]
    for rank in dict.fromkeys([own, (), *quantities] if case.variables[1:] else [own]):
        for cost in dict.fromkeys([case.cost_metric, *_COSTS]):
            is_own = (rank, cost) == (own, case.cost_metric)
            variant = case if is_own else judged_again(case, stored, rank, cost)
            if variant.front and variant.cost_metric == cost:
                yield variant


def _view(case: Case, looks: style.Looks) -> View:
    choices = {
        "Case": case.label,
        "Rank by": ", ".join(case.rank) or "all quantities",
        "Cost": _COSTS[case.cost_metric],
    }
    notes = conclusions.recommendation(case) if case.filters[0].runs > 1 else []
    if case.uncompared:
        notes += ["A filter whose cost cannot be compared with the others' is not drawn."]
    return View([_panel(case, looks)], choices, " ".join(notes))


def _panel(case: Case, looks: style.Looks) -> Panel:
    points = [c for c in case.filters if case.cost(c).value > 0 and math.isfinite(c.excess.value)]
    costs = np.array([case.cost(each) for each in points]).T  # (value, low, high; points)
    costs[1] = np.maximum(costs[1], costs[0] / 2)  # a log axis cannot show a bar that reaches zero
    excesses = np.array([each.excess for each in points]).T
    x_axis, (y_axis, place) = _cost_axis(case, costs), _excess_axis(case, excesses)
    heights = place(excesses)
    spots = {each: (x, y) for each, x, y in zip(points, costs[0], heights[0], strict=True)}

    groups: dict[tuple[str, bool], list[int]] = {}
    for index, each in enumerate(points):
        groups.setdefault((each.filter, each.failed > 0), []).append(index)
    series = [
        Series(
            costs[0, own],
            heights[0, own],
            label=name,
            filter=name,
            size=10,
            hollow=failed,
            x_bars=(costs[1, own], costs[2, own]),
            y_bars=(heights[1, own], heights[2, own]),
            notes=[_note(case, points[index]) for index in own],
            **looks[name],
        )
        for (name, failed), own in groups.items()
    ]
    x, y = np.repeat([spots[each] for each in case.front], 2, axis=0).T
    series.append(Series(x[1:], y[:-1], style.GREY, "Pareto front", width=1.5))
    if case.pick and case.pick in spots:
        x, y = np.array([spots[case.pick]]).T
        ring = Series(x, y, style.INK, "cheapest tie", case.pick.label, marker="o")
        series.append(ring._replace(size=20, hollow=True))
    return Panel("", x_axis, y_axis, series, tags=list(_tags(case, spots, x_axis, y_axis)))


def _note(case: Case, each: RankedFilter) -> str:
    metric = case.cost_metric
    return (
        f"{style.short(each.label, 32)}\nerror: {wording.standing(case, each).text}\n"
        f"{_COSTS[metric]}: {wording.score(each, metric).text}"
    )


def _cost_axis(case: Case, costs: np.ndarray) -> Axis:
    metric = case.cost_metric
    title = f"{_COSTS[metric]}, per {'run and ' * (metric == 'ns_per_step')}step"
    is_rough = metric != "operations" and any(each.busy for each in case.filters)
    title += " (on a busy machine)" * is_rough
    return Axis.logarithmic(title, costs.flat, lambda cost: wording.cost(metric, cost))


def _excess_axis(case: Case, excesses: np.ndarray) -> tuple[Axis, Callable]:
    """Return the axis of excess error, and the function that maps a percentage to a height.

    The axis is linear around the best and logarithmic beyond, so that a near tie and a baseline
    both show.
    """
    known = excesses[np.isfinite(excesses)]
    low, high = min(known.min(), 0), max(known.max(), TIE_PERCENT)
    reach = max(high, -low)
    linear = reach if reach <= 5 else min(max(reach / 2000, 0.5), 50)

    def place(percent: float | np.ndarray) -> np.ndarray:
        return np.arcsinh(np.divide(percent, linear))

    margin = 0.1 * (place(high) - place(low))
    limits = float(place(low) - margin), float(place(high) + margin)
    low, high = linear * np.sinh(np.clip(limits, -700, 700))
    rounds = [sign * n for n in round_numbers(linear / 10, max(high, -low)) for sign in (1, -1)]
    candidates = [0, *(percent for percent in rounds if percent >= -100)]
    ticks = spaced(candidates, lambda percent: float(place(percent)), low, high, most=8)
    reference = "best that is not exact" if wording.exact_note(case) else "most accurate filter"
    labelled = [(float(place(tick)), _tick(tick)) for tick in ticks]
    return Axis(f"error above the {reference}", limits=limits, ticks=labelled), place


def _tick(percent: float) -> str:
    if percent > wording.MOST_PERCENT:
        ratio = 1 + percent / 100
        return wording.times(ratio, digits=2) if ratio < 1e6 else f"{ratio:.0e} times"
    return {0.0: "0", -100.0: "exact"}.get(percent, f"{percent:+g}%")


def _tags(
    case: Case, spots: dict[RankedFilter, tuple[float, float]], x: Axis, y: Axis
) -> Iterator[Tag]:
    """Name each point at the first free place beside it, the winners first."""
    corners = np.array(
        [(math.log(a), b) for a, b in zip(x.limits or (), y.limits or (), strict=True)]
    )
    places = np.array([(math.log(cost), height) for cost, height in spots.values()])
    pixels = (places - corners[0]) / (corners[1] - corners[0]) * _NARROWEST
    taken = np.c_[pixels - 5, pixels + 5]  # left, bottom, right, top
    order = sorted(
        zip(spots, pixels.tolist(), strict=True),
        key=lambda pair: (pair[0] not in (case.best, case.pick), pair[0] not in case.front),
    )
    for each, (across, up) in order[:_MOST_TAGS]:
        text = style.short(each.label, 26)
        width = _CHARACTER * len(text)
        for dx, dy in _SHIFTS:
            left, bottom = across + dx - width * (dx < 0), up + dy - _LINE / 2
            box = np.array([left, bottom, left + width, bottom + _LINE])
            is_inside = min(left, bottom, *(_NARROWEST - box[2:])) > 0
            overlaps = (taken[:, :2] < box[2:]) & (taken[:, 2:] > box[:2])
            if is_inside and not overlaps.all(axis=1).any():
                taken = np.r_[taken, [box]]
                yield Tag(each.label, text, *spots[each], (dx, dy))
                break
