"""Put together the page of each command from its sections."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from filterbench.bench.core.shell import for_shell
from filterbench.bench.report.cases import rank
from filterbench.bench.report.charts import style, tradeoff, trends
from filterbench.bench.report.charts.histories import History
from filterbench.bench.report.page import answer, lead, log_answer, page, scoreboard
from filterbench.bench.report.page.page import Alert, Card, Cards, Code, Element, Picture, Section
from filterbench.bench.report.text import cost_notes, wording
from filterbench.bench.report.text.claim_counts import claim_counts
from filterbench.bench.report.text.tables import Cell, TextTable
from filterbench.bench.scoring.adequacy import FALSE_ALARMS
from filterbench.bench.scoring.ranking import Case
from filterbench.bench.scoring.whiteness import LAGS
from filterbench.bench.store import conditions
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.outcome import PAGE_FILES, Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HISTORIES = 3
_MOST_NOTES = 8
_LEGEND = (
    "± is a 95% interval. NEES and NIS: 1 is ideal, high is overconfident, and erratic means a few "
    "wild runs. * is over the surviving runs only."
)
_INNOVATIONS = (
    "An innovation is a measurement less its prediction, here over the predicted standard "
    "deviation. A right model's have a mean of 0 and a mean square of 1, and are white: the "
    f"Ljung-Box test finds no pattern over up to {LAGS} lags. Together, the tests fault a right "
    f"model on at most about {FALSE_ALARMS:.0%} of logs."
)
_FIGURES = f"The charts are in {PAGE_FILES} as PNG and PDF, and the main tables as LaTeX."
_VERDICTS = {"reproduced": "good", "not reproduced": "bad", "undecided": "warn"}


def results_page(
    folder: Path,
    collection: Collection,
    cases: Sequence[Case],
    first: Sequence[Section] = (),
) -> None:
    """Write the page of runs, logs or sweeps.

    `cases` is `rank(collection)`, and the sections in `first` open the page.
    """
    failures: list[Element] = [
        *scoreboard.failed_jobs(collection),
        *scoreboard.failed_runs(cases, collection),
    ]
    logs = [case for case in cases if _is_log(case, collection)]
    verdicts = log_answer.verdicts(logs, collection)
    opening = [
        *lead.elements(cases, verdicts, collection),
        *_alerts(collection, cases),
        *log_answer.cautions(logs, is_alone=len(cases) == 1),
        *log_answer.findings(verdicts, is_alone=len(cases) == 1),
        *answer.elements(cases),
    ]
    commands = "\n".join(map(for_shell, collection.commands))
    reproduce: list[Element] = [Code(commands), *_setups(collection)]
    sections = [
        *first,
        Section("", opening),
        *(_findings(collection, cases) if cases else ()),
        Section("Failures", failures or ["No job and no run failed."]),
        Section("Reproduce", [*reproduce, _FIGURES]),
    ]
    page.publish(folder, _title(collection, cases), sections)


def study_page(
    folder: Path,
    claims: pd.DataFrame,
    studies: Mapping[str, tuple[str, pd.DataFrame, Mapping[str, "Figure"]]],
    command: str,
    caveats: Sequence[str] = (),
) -> None:
    """Write the page of some studies.

    `studies` maps each name to its paper, its results table and its figures. `caveats` stand
    beside every set of verdicts.
    """
    cards = [Card(*parts) for parts in claim_counts(claims)]
    alerts = [Alert(text) for text in caveats]
    sections = [Section("", [*lead.of_study(claims), *alerts, Cards(cards)])]
    for name, (paper, table, figures) in studies.items():
        collection = Collection.of_table(table)
        cases = rank(collection)
        elements: list[Element] = [paper, *(alerts if len(studies) > 1 else ())]
        elements += [_claims(name, claims[claims["study"] == name])]
        elements += [Picture.of(key, each, each.get_suptitle()) for key, each in figures.items()]
        looks = style.looks(table["filter"])
        elements += tradeoff.charts(cases, looks, name=f"{name}_accuracy_cost")
        elements += [*scoreboard.scores(cases), _on_costs(cases)]
        elements += [*map(Alert, cost_notes.warnings(cases))]
        elements += scoreboard.failed_runs(cases, collection)
        sections.append(Section(name, elements))
    sections.append(Section("Reproduce", [Code(for_shell(command)), _LEGEND]))
    page.publish(folder, f"The claims of {', '.join(studies)}", sections)


def _is_log(case: Case, collection: Collection) -> bool:
    job = next(iter(case.filters[0].jobs.values()))
    return bool(collection.outcomes[job].run["data"])


def _findings(collection: Collection, cases: Sequence[Case]) -> list[Section]:
    looks = style.looks(collection.rows["filter"])
    is_log = partial(_is_log, collection=collection)

    # A case of each kind, since plots of their variants would look much alike.
    kinds = {(c.settings["plant"], c.settings["scenario"], is_log(c)): c for c in reversed(cases)}
    chosen = style.spread(list(kinds.values())[::-1], _HISTORIES)
    histories = [
        History(case, collection, looks, f"_{number}" if len(chosen) > 1 else "")
        for number, case in enumerate(chosen, 1)
    ]
    measured = any(map(is_log, cases))
    checks: list[Element] = [*scoreboard.innovation_checks(cases, collection)]
    checks += [_INNOVATIONS, *(p for h in histories for p in h.innovations())] if checks else []
    scores = [
        Section("Accuracy against cost", list(tradeoff.charts(cases, looks, collection.errors))),
        Section("Swept keys", list(trends.charts(collection, looks))),
        Section("Scores", [*scoreboard.scores(cases), _LEGEND, _on_costs(cases)]),
    ]
    over_time = [
        Section("Estimates", [p for h in histories for p in h.trajectories()]),
        Section("Innovations", checks),
        Section("Error over time", [p for h in histories for p in h.errors()]),
    ]
    return over_time + scores if measured else scores + over_time


def _title(collection: Collection, cases: Sequence[Case]) -> str:
    plants = list(dict.fromkeys(case.settings["plant"] for case in cases))
    subject = ", ".join(plants) if len(plants) <= 4 else f"{len(plants)} plants"
    if (jobs := len(collection.outcomes) + len(collection.problems)) > 1 or not cases:
        return f"{subject or 'No results'}: {jobs:,} jobs"
    run, runs = collection.outcomes[0].run, cases[0].filters[0].runs
    if run["data"]:
        size = f"{run['setup']['steps'] + 1:,} rows"
        size = f"{runs:,} runs of up to {size}, the first of them plotted" if runs > 1 else size
        return f"{subject} on {Path(run['data']).name}: {size}"
    return f"{cases[0].label}: {runs:,} run{'s' * (runs > 1)} of {run['setup']['steps']:,} steps"


def _alerts(collection: Collection, cases: Sequence[Case]) -> list[Alert]:
    filters = [each for case in cases for each in case.filters]
    alerts = []
    if missing := len(collection.problems):
        jobs = missing + len(collection.outcomes)
        alerts.append(f"No results from {missing} of {jobs} jobs. See Failures.")
    if diverged := dict.fromkeys(each.filter for each in filters if each.failed):
        alerts.append(f"Some runs of {', '.join(diverged)} diverged. See Failures.")
    setups = [outcome.setup for outcome in collection.outcomes]
    alerts += wording.first_mode_note(name for setup in setups for name in setup["in_first_mode"])
    alerts += cost_notes.obstacles(setups)[:_MOST_NOTES]
    alerts += cost_notes.warnings(cases)[:_MOST_NOTES]
    return [Alert(text) for text in alerts]


def _on_costs(cases: Sequence[Case]) -> str:
    return " ".join([cost_notes.COUNTS, *cost_notes.explanations(cases)])


def _setups(collection: Collection) -> list[str]:
    def describe(outcome: Outcome) -> str:
        run, setup = outcome.run, outcome.setup
        versions = ", ".join(f"{name} {version}" for name, version in run["versions"].items())
        engines = cost_notes.engines(setup, outcome.table["filter"].unique())
        narrow = f"; in float32: {', '.join(setup['float32'])}" if setup["float32"] else ""
        return (
            f"{setup['device']}, {setup['dtype']}, threads={setup['threads']}, {engines}{narrow}. "
            f"Timed on {conditions.processor(setup)}. {run['platform']}; {versions}."
        )

    return list(dict.fromkeys(map(describe, collection.outcomes)))[:_MOST_NOTES]


def _claims(study: str, claims: pd.DataFrame) -> TextTable:
    rows = [
        [
            Cell(row.claim),
            Cell(row.verdict, _VERDICTS.get(row.verdict, "")),
            Cell(row.rule),
            Cell(row.place),
            Cell("-" if pd.isna(row.paper) else f"{row.paper:.4g}"),
            Cell(f"{row.ours:.4g}"),
            Cell("-" if pd.isna(row.ci_low) else f"{row.ci_low:.4g} to {row.ci_high:.4g}"),
        ]
        for row in claims.itertuples()
    ]
    header = ["claim", "verdict", "rule", "place", "paper", "ours", "interval"]
    return TextTable(header, rows, f"{study}: claims", labels=4, exported=True)
