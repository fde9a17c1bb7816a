"""Show the verdict on the page of a log, and the advice that follows from it."""

from collections.abc import Mapping, Sequence

from filterbench.bench.report.page.page import Alert, Card, Cards, Element
from filterbench.bench.report.text import consistency
from filterbench.bench.report.text.tables import Cell, TextTable
from filterbench.bench.report.text.verdict import Verdict, judge
from filterbench.bench.scoring.isolation import Isolation
from filterbench.bench.scoring.ranking import Case
from filterbench.bench.store.checks import Check, by_merit
from filterbench.bench.store.collection import Collection

_UNFOLDED_ROWS = 16
_MOST_ADVICE = 6


def checks_of(case: Case, collection: Collection) -> list[Check]:
    """Return the stored checks of a case's filters, under the filters' labels."""
    return [
        Check.read(stored)._replace(filter=each.label)
        for each in case.filters
        for job in list(each.jobs.values())[:1]
        for stored in collection.outcomes[job].run["innovations"]
        if stored["filter"] == each.filter
    ]


def verdicts(logs: Sequence[Case], collection: Collection) -> dict[str, Verdict]:
    def verdict(case: Case) -> Verdict:
        runs = {c.label: collection.outcomes[next(iter(c.jobs.values()))].run for c in case.filters}
        checks, diverged = checks_of(case, collection), [c.label for c in case.filters if c.failed]
        run = runs[next(iter(by_merit(checks, diverged)), case.filters[0].label)]
        isolation = Isolation.read(run.get("isolation"))
        return judge(checks, diverged, run["units"].get("time", ""), isolation)

    return {case.label: verdict(case) for case in logs}


def findings(by_case: Mapping[str, Verdict], is_alone: bool) -> list[Element]:
    """Return the logs' findings. If one case `is_alone`, its first finding is the answer."""
    if not by_case:
        return []
    if is_alone:
        return [Cards([Card(*f) for each in by_case.values() for f in each.findings[1:]])]
    questions = list(dict.fromkeys(f.question for each in by_case.values() for f in each.findings))
    rows = []
    for label, verdict in by_case.items():
        cells = {f.question: Cell(f.answer, f.tone) for f in verdict.findings}
        rows.append([Cell(label), *(cells.get(question, Cell("-")) for question in questions)])
    header, is_long = ["case", *questions], len(rows) > _UNFOLDED_ROWS
    return [TextTable(header, rows, "The verdict on each log", len(header), is_long)]


def cautions(logs: Sequence[Case], is_alone: bool) -> list[Element]:
    """Return cautions on the filters, but for the recommended one, which has its own."""
    found = [
        (case, text)
        for case in logs
        for text in consistency.against_recorded_truth(
            c for c in case.filters if c is not case.pick
        )
    ]
    return [Alert(text if is_alone else f"{c.label}. {text}") for c, text in found[:_MOST_ADVICE]]


def advice(by_case: Mapping[str, Verdict], is_alone: bool) -> list[str]:
    cases: dict[str, list[str]] = {}
    for label, verdict in by_case.items():
        for step in verdict.advice:
            cases.setdefault(step, []).append(label)
    return [
        step if is_alone else f"For {labels[0]}{' and others' * (len(labels) > 1)}: {step}"
        for step, labels in list(cases.items())[:_MOST_ADVICE]
    ]
