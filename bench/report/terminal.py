"""What a job prints, and what a sweep ends with."""

import math
from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from filterbench.bench.core.metrics import COUNTS, TIMINGS
from filterbench.bench.jobs.results import Results
from filterbench.bench.report import contest, cost_notes, leaderboard, wording
from filterbench.bench.report.cases import rank
from filterbench.bench.report.console import STYLES, Fitted, rendered
from filterbench.bench.report.tables import Cell, TextTable
from filterbench.bench.report.verdict import judge
from filterbench.bench.scoring.ranking import Case, RankedFilter
from filterbench.bench.scoring.scores import ALL
from filterbench.bench.store.checks import check_log
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.conditions import with_conditions

_MAX_VARIABLES = 8
_MOST_RANKED = 24  # filters, in all the cases of a sweep. Past that, only the winners are shown
_SHOWN_IF_NOT_ZERO = ("parameter_rmse", "r_armse", "violations", "out_of_range")


def as_text(results: Results, for_terminal: bool = False) -> str:
    setup = results.setup._asdict()
    (case,) = rank(Collection.of_table(with_conditions(results.table, setup), setup))
    notes = [Text(note, style="dim") for note in _notes(results, case)]
    opening, closing = _verdict(results) if results._from_log else ([], _answer(case))
    table = _captioned(_scores(case, _title(results, case)))
    return rendered(Group(*opening, *table, *notes, *closing), for_terminal)


def ranking_as_text(cases: Sequence[Case], for_terminal: bool = False) -> str:
    is_short = len(cases) == 1 or sum(len(case.filters) for case in cases) <= _MOST_RANKED
    parts = [part for case in cases if is_short for part in _captioned(leaderboard.ranking(case))]
    notes = [Text(note, style="dim") for note in leaderboard.notes(cases)]
    if len(cases) == 1:
        notes += [Text(note, style="dim") for note in wording.exact_note(cases[0])]
        parts += [*notes, *_answer(cases[0])]
    elif cases:
        parts += [*_captioned(leaderboard.winners(cases)), *notes]
        parts += [Text(note, style="dim") for note in contest.general_notes(cases)]
        parts += [Text(note, "yellow") for note in leaderboard.cautions(cases)]
    return rendered(Group(*parts), for_terminal)


def _captioned(table: TextTable) -> list[RenderableType]:
    return [Text(table.caption, style="bold"), Text(), Fitted(table)]


def _answer(case: Case) -> list[RenderableType]:
    """Return what stands below a simulation's table."""
    lines = [Text(line, style="bold") for line in contest.recommendation(case)]
    lines += (
        [Text(line, "yellow") for line in contest.cautions(case, case.pick)] if case.pick else []
    )
    lines += map(Text, [*contest.rank_note(case), *contest.room(case), *contest.tuning_notes(case)])
    if overrides := contest.overrides(case):
        lines += [Text("To use the tuned settings, give these in place of tune:")]
        lines += [Text(f"  {override}") for override in overrides]
    return [Text(), *lines] if lines else []


def _verdict(results: Results) -> tuple[list[RenderableType], list[RenderableType]]:
    """Return what stands above a log's table, and what below."""
    diverged, unit = results.failures["filter"].unique(), results.plant.units.get("time", "")
    findings, advice = judge(check_log(results), list(diverged), unit)
    opening: list[RenderableType] = []
    for question, answer, detail, tone in findings:
        opening += [Text.assemble(f"{question} ", (f"{answer}.", f"bold {STYLES[tone]}"))]
        opening += [Padding(Text(detail), (0, 0, 0, 2), expand=False)]
    steps = Table.grid(padding=(0, 1))
    for step in advice:
        steps.add_row("-", Text(step))
    return [*opening, Text()], [Text("\nWhat to try next", style="bold"), steps]


def _title(results: Results, case: Case) -> str:
    setup, runs = results.setup, case.filters[0].runs
    size = f"{runs:,} run{'s' * (runs > 1)} of {setup.steps:,} steps"
    mode = cost_notes.engines(setup._asdict(), results.traces)
    threads = f"{setup.threads} thread{'s' * (setup.threads > 1)}"
    return f"{case.label}: {size}; {setup.device}, {setup.dtype}, {threads}, {mode}"


def _scores(case: Case, caption: str) -> TextTable:
    """A column for each filter."""
    columns = [_column(case, each) for each in case.filters]
    labels = {label: None for cells in sorted(columns, key=len)[::-1] for label in cells}
    rows = [[Cell(label), *(cells.get(label, Cell("-")) for cells in columns)] for label in labels]
    return TextTable(["", *(each.label for each in case.filters)], rows, caption)


def _column(case: Case, each: RankedFilter) -> dict[str, Cell]:
    """Return one filter's cells, by the label of each line."""

    def scores(keys: list[tuple[str, str]]) -> dict[str, Cell]:
        present = [key for key in keys if key in each.figures]
        return {wording.title(*key): wording.score(each, *key) for key in present}

    errors = [(case.basis, variable) for variable in each.variables(case.basis)]
    if len(errors) > _MAX_VARIABLES and case.basis == "rmse":
        errors = [("spatial_rmse", ALL), *(("rmse", name) for name in case.rank[:_MAX_VARIABLES])]
    extras = [(m, v) for m in _SHOWN_IF_NOT_ZERO for v in each.variables(m)[:_MAX_VARIABLES]]
    extras = [key for key in extras if _is_ever_nonzero(case, key)]

    cells = scores(errors) | {"against the best": wording.standing(case, each)}
    if case.bound:
        cells[f"times the {contest.bound_word(case)}"] = contest.distance(case, each)
    cells |= scores([("mode_error", ALL), *extras, ("nees", ALL), ("nis", ALL)])
    cells |= scores([("tuned", path) for path in each.variables("tuned") if each.tunings])
    if each.runs == 1 and not math.isnan(loglik := each.figure("loglik").value):
        cells["log-likelihood"] = Cell(f"{loglik:.6f}")
    cells |= scores([(metric, ALL) for metric in (*COUNTS, *TIMINGS) if each.figure(metric).value])
    if cost_notes.unlike_parts(case.filters):
        cells["engine"] = Cell(each.timed_on.engine)
    return cells | {"failed runs": Cell(f"{each.failed:,}", "bad" if each.failed else "")}


def _is_ever_nonzero(case: Case, key: tuple[str, str]) -> bool:
    return any(each.figures[key].value for each in case.filters if key in each.figures)


def _notes(results: Results, case: Case) -> list[str]:
    notes = ["± is a 95% interval. NEES and NIS: 1 is ideal, high is overconfident."]
    notes += wording.exact_note(case) + wording.undecided_note(case)
    notes += contest.rank_note(case) if results._from_log else []
    notes += cost_notes.warnings([case]) + cost_notes.explanations([case])
    notes += wording.first_mode_note(results.setup.in_first_mode)
    if (names := results.setup.float32) and results.setup.dtype != "float32":
        notes += [f"The network of {', '.join(names)} ran in float32."]
    for name, rows in results.failures.groupby("filter", sort=False):
        first = rows.loc[rows["step"].idxmin()]
        notes += [f"* {name}: surviving runs only. Run {first.run} failed at step {first.step}."]
    return notes
