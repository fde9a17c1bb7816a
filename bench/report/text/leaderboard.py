"""Build the tables that end a sweep: each case's filters in order, and its winner."""

import math
from collections.abc import Mapping, Sequence

from filterbench.bench.report.text import conclusions, cost_notes, wording
from filterbench.bench.report.text.tables import Cell, TextTable
from filterbench.bench.scoring.ranking import Case, RankedFilter

MOST_ROWS = 20


def in_order(case: Case) -> list[RankedFilter]:
    """Return a case's filters, the best first and those with no error to rank by last."""

    def place(each: RankedFilter) -> tuple[bool, float]:
        excess = each.excess.value
        return each is not case.best, math.inf if math.isnan(excess) else excess

    return sorted(case.filters, key=place)


def ranking(case: Case) -> TextTable:
    """Return a case's ranking as a table. A long one keeps its top and the cheapest tie."""
    ordered = in_order(case)
    shown = [each for place, each in enumerate(ordered) if place < MOST_ROWS or each is case.pick]
    has_nees = any(math.isfinite(each.figure("nees").value) for each in shown)
    is_a_log = not has_nees or all(each.runs == 1 for each in shown)
    metrics = ["nees" if has_nees else "nis", *["loglik"] * is_a_log, "operations", "ns_per_step"]
    columns = {
        "filter": [Cell(each.label) for each in shown],
        "against the best": [wording.standing(case, each) for each in shown],
        conclusions.bound_heading([case]): [conclusions.distance(case, each) for each in shown],
        **{wording.title(m): [wording.score(each, m) for each in shown] for m in metrics},
        "failed runs": [Cell(f"{c.failed:,}", "bad") if c.failed else Cell("-") for c in shown],
    }
    return _table(columns, _caption(case.label, len(shown), len(ordered), "filters"), labels=1)


def winners(cases: Sequence[Case]) -> TextTable:
    shown = cases[:MOST_ROWS]
    columns = {
        "case": [Cell(case.label) for case in shown],
        "most accurate": [Cell(_most_accurate(case)) for case in shown],
        "cheapest that ties": [Cell(case.pick.label if case.pick else "-") for case in shown],
        "its cost": [_cost(case) for case in shown],
        conclusions.bound_heading(shown): [_distance(case, shown) for case in shown],
    }
    caption = _caption("The answer in each case", len(shown), len(cases), "cases")
    return _table(columns, caption, labels=3)


def cautions(cases: Sequence[Case]) -> list[str]:
    """Return what a user should know before taking the winners that are shown."""
    return [
        f"{case.label}: {note}"
        for case in cases[:MOST_ROWS]
        if case.pick
        for note in (*conclusions.cautions(case, case.pick), *wording.undecided_note(case))
    ]


def notes(cases: Sequence[Case]) -> list[str]:
    filters = [each for case in cases for each in case.filters]
    return [
        *["* is over the surviving runs only."] * any(each.failed for each in filters),
        *cost_notes.warnings(cases),
        *cost_notes.explanations(cases),
    ]


def _most_accurate(case: Case) -> str:
    names = [each.label for each in in_order(case) if each in case.ties]
    if len(names) < 2:
        is_undecided = bool(conclusions.tied(case)[1:])
        return case.best.label + " (undecided)" * is_undecided if case.best else "-"
    return f"tie: {names[0]}" + (f" and {len(names) - 1} more" if names[2:] else f", {names[1]}")


def _cost(case: Case) -> Cell:
    if case.pick is None:
        return Cell("-")
    unit = " operations" * (case.cost_metric == "operations")
    return Cell(wording.score(case.pick, case.cost_metric).text + unit)


def _distance(case: Case, among: Sequence[Case]) -> Cell:
    return conclusions.distance_among(among, case, case.best) if case.best else Cell("-")


def _caption(subject: str, shown: int, count: int, what: str) -> str:
    return subject + f": {shown} of {count:,} {what}" * (shown < count)


def _table(columns: Mapping[str, Sequence[Cell]], caption: str, labels: int) -> TextTable:
    """Leave out the columns of figures that have none."""
    kept = {
        title: cells
        for place, (title, cells) in enumerate(columns.items())
        if place < labels or any(cell.text != "-" for cell in cells)
    }
    return TextTable(list(kept), list(zip(*kept.values(), strict=True)), caption, labels)
