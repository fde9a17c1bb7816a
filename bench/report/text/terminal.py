"""Compose what a job prints, and what a sweep ends with."""

import math
from collections.abc import Sequence

import pandas as pd

from filterbench.bench.metrics.metric import ALL
from filterbench.bench.metrics.table import COUNTS, TIMINGS, main_scores
from filterbench.bench.report.text import conclusions, consistency, cost_notes, leaderboard, wording
from filterbench.bench.report.text.claim_counts import claim_counts
from filterbench.bench.report.text.console import Line, Part, rendered
from filterbench.bench.report.text.tables import Cell, TextTable
from filterbench.bench.report.text.verdict import judge
from filterbench.bench.scoring.isolation import Isolation
from filterbench.bench.scoring.ranking import Case, RankedFilter
from filterbench.bench.store.checks import Check
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.outcome import Outcome

_MAX_VARIABLES = 8
_MOST_RANKED = 24  # filters, in all the cases of a sweep. Past that, only the winners are shown
_TARGETS = {"printed": "paper", "derived": "derived from the paper", "ours": "our threshold"}


def as_text(collection: Collection, cases: Sequence[Case], for_terminal: bool = False) -> str:
    return rendered(summary(collection, cases), for_terminal)


def summary(collection: Collection, cases: Sequence[Case]) -> list[Part]:
    """Return a job's scores, or the ranking of several jobs. `cases` is `rank(collection)`."""
    if not collection.is_one_job or len(cases) != 1:
        return _ranking(cases)
    job, case = collection.outcomes[0], cases[0]
    opening, closing = _verdict(job, case) if job.run["data"] else ([], _answer(case))
    return [*opening, _scores(case, title(job, case)), *_faint(_notes(job, case)), *closing]


def claims(table: pd.DataFrame) -> list[Line]:
    lines = []
    for row in table.itertuples():
        figures = f"{_TARGETS[row.source]} {row.target:.4g}, ours {row.ours:.4g}"
        lines.append(Line(f"{row.claim}: {figures}", lead=f"{row.verdict:<15}"))
    counts = claim_counts(table)
    return lines + [Line(f"{count} {among}: {name}", bold=True) for name, count, among in counts]


def _ranking(cases: Sequence[Case]) -> list[Part]:
    is_short = len(cases) == 1 or sum(len(case.filters) for case in cases) <= _MOST_RANKED
    parts: list[Part] = [leaderboard.ranking(case) for case in cases if is_short]
    notes = leaderboard.notes(cases)
    if len(cases) == 1:
        parts += [*_faint(notes + wording.exact_note(cases[0])), *_answer(cases[0])]
    elif cases:
        parts += [leaderboard.winners(cases), *_faint(notes + conclusions.general_notes(cases))]
        parts += [Line(note, "warn") for note in leaderboard.cautions(cases)]
    return parts


def _faint(notes: Sequence[str]) -> list[Line]:
    return [Line(note, "faint") for note in notes]


def _answer(case: Case) -> list[Line]:
    """Return what stands below a simulation's table."""
    lines = [Line(line, bold=True) for line in conclusions.recommendation(case)]
    lines += (
        [Line(line, "warn") for line in conclusions.cautions(case, case.pick)] if case.pick else []
    )
    lines += map(
        Line,
        [
            *conclusions.rank_note(case),
            *conclusions.bound_notes(case),
            *conclusions.tuning_notes(case),
        ],
    )
    if overrides := conclusions.overrides(case):
        lines += [Line("To use the tuned settings, give these in place of tune:")]
        lines += [Line(override, lead="  ") for override in overrides]
    return [Line(), *lines] if lines else []


def _verdict(job: Outcome, case: Case) -> tuple[list[Line], list[Line]]:
    """Return what stands above a log's table, and what below."""
    checks, diverged = map(Check.read, job.run["innovations"]), job.failures()["filter"].unique()
    unit, isolation = job.run["units"].get("time", ""), Isolation.read(job.run.get("isolation"))
    findings, advice = judge(list(checks), list(diverged), unit, isolation)
    opening = []
    for question, answer, detail, tone in findings:
        opening += [Line(f"{question} {answer}.", tone, bold=True), Line(detail, lead="  ")]
    opening += [Line(text, "warn") for text in consistency.against_recorded_truth(case.filters)]
    steps = [Line(step, lead="- ") for step in advice]
    return [*opening, Line()], [Line(), Line("What to try next", bold=True), *steps]


def title(job: Outcome, case: Case) -> str:
    setup, runs = job.setup, case.filters[0].runs
    size = f"{runs:,} run{'s' * (runs > 1)} of {setup['steps']:,} steps"
    mode = cost_notes.engines(setup, [each.filter for each in case.filters])
    threads = f"{setup['threads']} thread{'s' * (setup['threads'] > 1)}"
    return f"{case.label}: {size}; {setup['device']}, {setup['dtype']}, {threads}, {mode}"


def _scores(case: Case, caption: str) -> TextTable:
    """Return the table of scores, with a column for each filter."""
    columns = [_column(case, each) for each in case.filters]
    labels = {label: None for cells in sorted(columns, key=len)[::-1] for label in cells}
    rows = [[Cell(label), *(cells.get(label, Cell("-")) for cells in columns)] for label in labels]
    return TextTable(["", *(each.label for each in case.filters)], rows, caption)


def _column(case: Case, each: RankedFilter) -> dict[str, Cell]:
    """Return one filter's cells, by the label of each line."""

    def scores(keys: list[tuple[str, str]]) -> dict[str, Cell]:
        present = [key for key in keys if key in each.figures]
        return {wording.title(*key): wording.score(each, *key) for key in present}

    errors = [(case.basis, variable) for variable in _shown(case, each, case.basis)]
    if case.basis == "rmse" and len(errors) < len(each.variables("rmse")):
        errors.insert(0, ("spatial_rmse", ALL))
    others = [
        (metric.name, variable)
        for metric in main_scores()
        for variable in _shown(case, each, metric.name)
        if not metric.hide_zero or _is_ever_nonzero(case, (metric.name, variable))
    ]

    cells = scores(errors) | {"against the best": wording.standing(case, each)}
    if case.bound:
        cells[f"times the {conclusions.bound_word(case)}"] = conclusions.distance(case, each)
    cells |= scores(others)
    cells |= scores([("tuned", path) for path in each.variables("tuned") if each.tunings])
    if each.runs == 1 and not math.isnan(loglik := each.figure("loglik").value):
        cells["log-likelihood"] = Cell(f"{loglik:.6f}")
    cells |= scores([(metric, ALL) for metric in (*COUNTS, *TIMINGS) if each.figure(metric).value])
    if cost_notes.unlike_parts(case.filters):
        cells["engine"] = Cell(each.timed_on.engine)
    return cells | {"failed runs": Cell(f"{each.failed:,}", "bad" if each.failed else "")}


def _shown(case: Case, each: RankedFilter, metric: str) -> list[str]:
    """Return the variables of `metric` that get a line. Of many, those that matter most do."""
    variables = list(each.variables(metric))
    if len(variables) <= _MAX_VARIABLES:
        return variables
    chosen = [name for name in case.rank or case.of_interest if name in variables]
    # The RMSE has a line over all states, which says more than its first few would.
    return (chosen if chosen or metric == "rmse" else variables)[:_MAX_VARIABLES]


def _left_out_note(case: Case) -> list[str]:
    shares = {
        f"{wording.title(metric)} for {shown or 'none'} of {count:,}": None
        for metric in (case.basis, *(metric.name for metric in main_scores()))
        for each in case.filters
        if (shown := len(_shown(case, each, metric))) < (count := len(each.variables(metric)))
    }
    if not shares:
        return []
    return [
        f"The table lists {' and '.join(shares)} quantities. "
        "All are in results.csv, or in Python in the results' `table`."
    ]


def _is_ever_nonzero(case: Case, key: tuple[str, str]) -> bool:
    return any(each.figures[key].value for each in case.filters if key in each.figures)


def _notes(job: Outcome, case: Case) -> list[str]:
    notes = ["± is a 95% interval. NEES and NIS: 1 is ideal, high is overconfident."]
    notes += _left_out_note(case) + wording.exact_note(case) + wording.undecided_note(case)
    notes += conclusions.rank_note(case) if job.run["data"] else []
    notes += cost_notes.warnings([case]) + cost_notes.explanations([case])
    notes += wording.first_mode_note(job.setup["in_first_mode"])
    if (names := job.setup["float32"]) and job.setup["dtype"] != "float32":
        notes += [f"The network of {', '.join(names)} ran in float32."]
    for name, rows in job.failures().groupby("filter", sort=False):
        first = rows.loc[rows["step"].idxmin()]
        notes += [f"* {name}: surviving runs only. Run {first.run} failed at step {first.step}."]
    return notes
