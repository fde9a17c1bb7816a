"""Show what `distil` found, in words, tables and a chart."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from filterbench.bench.jobs.distillation import TIMES, TOLERANCE, Findings, is_within
from filterbench.bench.report.charts.distillation_chart import chart
from filterbench.bench.report.page.page import Alert, Answer, Element, Picture, Section
from filterbench.bench.report.text import cost_notes, terminal, wording
from filterbench.bench.report.text.console import Line, Part
from filterbench.bench.report.text.tables import Cell, TextTable
from filterbench.bench.report.text.wording import duration
from filterbench.bench.scoring.ranking import Case, RankedFilter
from filterbench.bench.scoring.verdicts import TIE_PERCENT
from filterbench.bench.store.collection import Collection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WHERE = {"ns_per_step": "in a batch", "latency_us": "for one run"}
_BUSY = "The machine was busy, so the times are rough."
_THE_REST = (
    f"The rest of this page ranks the same filters as any job's does. A tie there is within "
    f"{TIE_PERCENT:g}%, so it may take a larger network."
)
_MOST_QUANTITIES = 8
_UNRELIABLE, _MOST_PERCENT = 20, 1e6
_LEAST_GAIN = 1.1  # a smaller ratio of times is within their noise
_OFTEN_OUTSIDE, _NEES_FACTOR = 0.01, 1.5


def summary(found: Findings, collection: Collection, case: Case) -> list[Part]:
    notes = [
        "RMSE and distance from the teacher are those of the worst quantity, in per cent of "
        f"{found.teacher}'s RMSE. Times are for one step of one run.",
        *(_BUSY if note == cost_notes.BUSY else note for note in cost_notes.warnings([case])),
        *cost_notes.explanations([case]),
    ]
    return [
        _everyone(found, terminal.title(collection.outcomes[0], case)),
        _closeness(found, case),
        _gains(found),
        *(Line(note, "faint") for note in notes),
        Line(),
        *_accuracy(found, case),
        *(line for other in _opponents(found) for line in _against(found, other)),
        *_precision(found),
    ]


def section(parts: Sequence[Part], found: Findings, figure: "Figure") -> Section:
    """Return the parts of a `summary` as a section of the page."""
    lines = [part for part in parts if isinstance(part, Line) and part.text]
    elements: list[Element] = [
        Alert(line.text) if line.tone == "warn" else Answer(line.text) if line.bold else line.text
        for line in lines
        if line.tone != "faint"
    ]
    drawn = chart(found)
    elements += [Picture.of(drawn.name, figure, drawn.caption)]
    elements += [part for part in parts if isinstance(part, TextTable)]
    elements += [line.text for line in lines if line.tone == "faint"]
    elements += [_THE_REST]
    return Section("The network against its teacher", elements)


def _opponents(found: Findings) -> list[str]:
    return [found.teacher, *filter(None, [found.rival])]


def _pair(found: Findings, case: Case) -> tuple[RankedFilter, RankedFilter]:
    named = {each.filter: each for each in case.filters}
    return named[found.teacher], named[found.network]


def _everyone(found: Findings, caption: str) -> TextTable:
    def row(name: str, own: pd.Series) -> list[Cell]:
        cells = [
            name,
            "teacher" if name == found.teacher else _percent(own["excess"], "+"),
            _percent(own["distance"]),
            *(
                wording.cost(cost, own[cost]) if own[cost] > 0 else "-"
                for cost in ("operations", *TIMES)
            ),
            duration(own["train_s"]),
            *[f"{own['failed']:,}"] * any_failed,
        ]
        return [Cell(text, "good" * (name == found.network)) for text in cells]

    any_failed = bool(found.scored["failed"].any())
    header = ["", "RMSE", "distance", "operations", "batch", "one run", "training"]
    rows = [row(str(name), own) for name, own in found.scored.iterrows()]
    return TextTable([*header, *["failed"] * any_failed], rows, caption)


def _closeness(found: Findings, case: Case) -> TextTable:
    teacher, network = _pair(found, case)
    worst = found.scored.loc[found.network, "quantity"]
    columns = (teacher, "rmse"), (network, "rmse"), (network, "r_armse")
    rows = [
        [Cell(name), *(wording.score(each, metric, name) for each, metric in columns)]
        for place, name in enumerate(teacher.variables("rmse"))
        if place < _MOST_QUANTITIES or name == worst
    ]
    header = ["", "teacher from truth", "network from truth", "network from teacher"]
    return TextTable(header, rows, f"How close {found.network} comes (RMSE)")


def _gains(found: Findings) -> TextTable:
    others, rows = _opponents(found), {}
    rows["operations"] = [_times(found.speed_up(other, "operations")) for other in others]
    for time, where in _WHERE.items():
        rows[f"time {where}"] = [_times(found.speed_up(other, time)) for other in others]
        if found.in_float32 is not None:
            alike = [_times(found.speed_up(other, time, same_precision=True)) for other in others]
            rows[f"time {where}, all in float32"] = alike
    for time, where in _WHERE.items():
        rows[f"steps to repay training, {where}"] = [_steps(found.payback(o, time)) for o in others]
    table = [[Cell(text) for text in (label, *cells)] for label, cells in rows.items()]
    return TextTable(["", *others], table, f"What they cost, as multiples of {found.network}")


def _accuracy(found: Findings, case: Case) -> Iterator[Line]:
    teacher, network = found.teacher, found.network
    own, tried = found.scored.loc[network], found.validation.loc[network]
    within = f"within {TOLERANCE:g}% of {teacher}'s RMSE"
    if not found.was_validated:
        text = f"No network came {within} on the validation runs. The closest is {network}."
        yield Line(f"{text} Unless you can spare that accuracy, keep {teacher}.", "warn", bold=True)
    else:
        only = len(found.validation) == 1
        yield Line(f"{network} is {'' if only else 'the smallest network '}{within}.", bold=True)
    reach = _percent(own["excess_high"] - own["excess"])
    yield Line(
        f"Its RMSE is {_percent(own['excess'], '+')} ± {reach} in {own['quantity']}, and was "
        f"{_percent(tried['excess'], '+')} on the validation runs."
    )
    if found.was_validated and not is_within(found.scored, teacher)[network]:
        yield Line(f"So on these runs it is not {within}. Try a larger one.", "warn")
    elif found.was_validated and not own["excess_high"] <= TOLERANCE:
        yield Line(f"That interval reaches past {TOLERANCE:g}%. More runs would settle it.", "warn")
    for name in found.validation.index[is_within(found.scored, teacher)[found.validation.index]]:
        if not (excess := found.validation.loc[name, "excess"]) <= _UNRELIABLE:
            text = f"{name} does well here, but its RMSE was {_percent(excess, '+')} in validation."
            yield Line(f"{text} It cannot be relied on.", "warn")
    if (extra := own["failed"] - found.scored.loc[teacher, "failed"]) > 0:
        yield Line(f"It fails in {extra:,} more runs than {teacher}.", "warn")
    theirs, ours = _pair(found, case)
    if (outside := ours.figure("out_of_range").value) > _OFTEN_OUTSIDE:
        yield Line(f"{outside:.0%} of its steps lie outside what it was trained on.", "warn")
    least, most = sorted(nees := [each.figure("nees").value for each in (ours, theirs)])
    if most > _NEES_FACTOR * least:
        text = "Its error bars are not its teacher's: its NEES is {:.3g}, against {:.3g}."
        yield Line(text.format(*nees), "warn")
    if len(found.validation) > 1:
        spent = duration(found.validation["train_s"].sum())
        yield Line(f"Its training took {duration(own['train_s'])}, and that of all sizes {spent}.")


def _against(found: Findings, other: str) -> Iterator[Line]:
    who = "its teacher" if other == found.teacher else "the cheapest classical filter that ties"
    ratios = {where: found.speed_up(other, time) for time, where in _WHERE.items()}
    gains = [f"{_times(r)} as fast {where}" for where, r in ratios.items() if r >= _LEAST_GAIN]
    losses = [where for where, ratio in ratios.items() if ratio < _LEAST_GAIN]
    if gains:
        yield Line(f"Against {other}, {who}, it is {' and '.join(gains)}.")
    if losses:
        is_cheapest = other == min(_opponents(found), key=found.scored["ns_per_step"].get)
        advice = f" Use {other}." if is_cheapest and not gains else ""
        text = f"The network loses to {other}, {who}: it is no faster {' or '.join(losses)}."
        yield Line(text + advice, "warn")
    if other == found.teacher and not found.rival:
        yield Line("None of the other classical filters ties with it.")


def _precision(found: Findings) -> Iterator[Line]:
    if found.refusal:
        yield Line(f"The comparison in float32 was refused. {found.refusal}", "warn")
    if (table := found.in_float32) is None:
        return
    for other in _opponents(found):
        own, before = table.loc[other], found.scored.loc[other]
        if own["failed"] > before["failed"] or own["excess"] > before["excess"] + TOLERANCE:
            harm = f"its RMSE is {_percent(own['excess'], '+')}, and {own['failed']:,} runs fail"
            yield Line(f"{other} needs float64. In float32 {harm}.")
        elif losses := [
            where
            for time, where in _WHERE.items()
            if found.speed_up(other, time, True) < _LEAST_GAIN <= found.speed_up(other, time)
        ]:
            text = f"With both in float32, the network is no faster than {other}"
            yield Line(f"{text} {' or '.join(losses)}.", "warn")


def _percent(value: float, sign: str = "") -> str:
    if not math.isfinite(value):
        return "-"
    if value > _MOST_PERCENT:
        return f"over {_MOST_PERCENT:{sign},.0f}%"
    return f"{value:{sign},.{2 if abs(value) < 1 else 1 if abs(value) < 100 else 0}f}%"


def _times(ratio: float) -> str:
    return wording.times(ratio, digits=2) if ratio > 0 else "-"


def _steps(count: float) -> str:
    if math.isfinite(count):
        return f"{float(f'{count:.2g}'):,.0f}"
    return "never" if count > 0 else "-"
