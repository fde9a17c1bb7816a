"""Build the tables of a page: scores, failures and the checks on innovations."""

from collections.abc import Iterator, Sequence
from itertools import starmap

from filterbench.bench.metrics.table import COUNTS, PAIRED, TIMINGS, main_scores
from filterbench.bench.report.page.log_answer import checks_of
from filterbench.bench.report.text.conclusions import bound_heading, bound_word, distance_among
from filterbench.bench.report.text.cost_notes import unlike_parts
from filterbench.bench.report.text.tables import Cell, TextTable
from filterbench.bench.report.text.wording import (
    score,
    standing,
    title,
    title_with_goal,
    with_error,
)
from filterbench.bench.scoring.ranking import Case, RankedFilter
from filterbench.bench.scoring.statistics import Interval
from filterbench.bench.store.checks import Check
from filterbench.bench.store.collection import Collection

_COSTS = (*COUNTS, *TIMINGS)
_OF_THE_BOUND = ("rmse_bound", "mse_over_bound")
_MAIN_VARIABLES = 4
_OTHER_VARIABLES = 8
_UNFOLDED_ROWS = 48
_MOST_ROWS = 2000


def scores(cases: Sequence[Case]) -> Iterator[TextTable]:
    """Yield each plant's tables: its main scores, its costs, and folded away the other scores."""
    for plant in dict.fromkeys(case.settings["plant"] for case in cases):
        own = [case for case in cases if case.settings["plant"] == plant]
        present = list({k: None for case in own for c in case.filters for k in c.figures})
        main = _main(present, own[0].basis)
        labels = ["case", "filter"] if len(own) > 1 else ["filter"]
        entries = [(case, each) for case in own for each in case.filters]
        names = [[Cell(case.label), Cell(each.label)][-len(labels) :] for case, each in entries]

        rows = [
            [*name, standing(case, each), *(score(each, *key) for key in main), _failed(each)]
            for name, (case, each) in zip(names, entries, strict=True)
        ]
        header = [*labels, "against the best", *starmap(title, main), "failed runs"]
        if bounded := [case for case in own if case.bound]:
            header.insert(len(labels) + 1, bound_heading(own))
            for row, entry in zip(rows, entries, strict=True):
                row.insert(len(labels) + 1, distance_among(own, *entry))
        caption = (
            f"{plant}: main scores" if len(own) > 1 else f"{plant}, {own[0].settings['scenario']}"
        )
        folded = len(rows) > _UNFOLDED_ROWS
        main_table = TextTable(
            header, rows, caption, len(labels), folded, exported=True, grouped=len(own) > 1
        )
        yield main_table

        header, rows = _costs([each for _, each in entries])
        rows = [[*name, *row] for name, row in zip(names, rows, strict=True)]
        yield main_table._replace(header=[*labels, *header], rows=rows, caption=f"{plant}: costs")

        if bounded:
            yield _against_bound(plant, bounded, len(own) > 1)

        metrics = [metric for metric, _ in present]
        rest = [
            key
            for key in present
            if key not in main
            and key[0] not in _COSTS
            and not (bounded and key[0] in _OF_THE_BOUND)
            and key[0] not in PAIRED
            and metrics.count(key[0]) <= _OTHER_VARIABLES
        ]
        if rest and len(entries) <= _MOST_ROWS:
            rows = [
                [*name, *(score(each, *key) for key in rest)]
                for name, (_, each) in zip(names, entries, strict=True)
            ]
            header = [*labels, *starmap(title_with_goal, rest)]
            caption = f"{plant}: other scores"
            yield TextTable(header, rows, caption, len(labels), folded=True, grouped=len(own) > 1)


def failed_runs(cases: Sequence[Case], collection: Collection) -> Iterator[TextTable]:
    rows = [
        [Cell(case.label), Cell(each.label), _failed(each), Cell(_first_failure(each, collection))]
        for case in cases
        for each in case.filters
        if each.failed
    ]
    if rows:
        caption = "Runs that diverged. Scores are over the others."
        header = ["case", "filter", "failed runs", "the earliest"]
        yield TextTable(header, rows, caption, 2, len(rows) > _UNFOLDED_ROWS)


def failed_jobs(collection: Collection) -> Iterator[TextTable]:
    rows = [
        [Cell(label), Cell(cause, "bad"), Cell(folder.name)]
        for label, folder, cause in collection.problems
    ]
    if rows:
        caption = "Jobs with no results"
        yield TextTable(["job", "cause", "folder"], rows, caption, 3, len(rows) > _UNFOLDED_ROWS)


def innovation_checks(cases: Sequence[Case], collection: Collection) -> Iterator[TextTable]:
    rows = [
        [Cell(case.label), Cell(check.filter), *_check(check, checks)][len(cases) == 1 :]
        for case in cases
        for checks in [[check for check in checks_of(case, collection) if check.innovations]]
        for check in checks
    ]
    if rows:
        labels = ["case", "filter", "output"][len(cases) == 1 :]
        header = [*labels, "white", "size", "mean square", "mean", "largest autocorrelation"]
        header += ["Ljung-Box p", "measurements"]
        caption = "Innovations, over every row"
        yield TextTable(header, rows, caption, len(labels), exported=True, grouped=len(cases) > 1)


def _against_bound(plant: str, cases: Sequence[Case], grouped: bool) -> TextTable:
    word = " or ".join(sorted(set(map(bound_word, cases))))
    rows = [
        [
            *[Cell(case.label)] * grouped,
            *(Cell(each.label), Cell(state)),
            *(score(each, metric, state) for metric in ("rmse", *_OF_THE_BOUND)),
        ]
        for case in cases
        for each in case.filters
        for state in each.variables("rmse_bound")
    ][:_MOST_ROWS]
    header = [*["case"] * grouped, "filter", "state", "RMSE", f"the {word}", "ratio of the squares"]
    caption, folded = f"{plant}: each state against the {word}", len(rows) > _UNFOLDED_ROWS
    return TextTable(header, rows, caption, 2 + grouped, folded, grouped=grouped)


def _check(check: Check, everyone: Sequence[Check]) -> list[Cell]:
    """Return the cells of one check. None is green if any test of the innovations fails."""
    found = check.innovations
    assert found is not None
    faults = found.faults(sensors=sum(other.filter == check.filter for other in everyone))
    passed = "" if faults or check.segments else "good"
    size = next((f"too {kind}" for kind in ("large", "small") if kind in faults), None)
    return [
        Cell(check.output),
        Cell("no", "bad") if "coloured" in faults else Cell("yes", passed),
        Cell(size, "bad") if size else Cell("right", passed),
        Cell(with_error(Interval(*found.mean_square))),
        Cell(f"{found.mean:+.3f}", "bad" if "biased" in faults else ""),
        Cell(f"{found.correlation:+.3f}"),
        Cell(f"{found.p_value:.3f}"),
        Cell(f"{found.samples:,}"),
    ]


def _costs(filters: Sequence[RankedFilter]) -> tuple[list[str], list[list[Cell]]]:
    metrics = [m for m in _COSTS if any(score(each, m).text != "-" for each in filters)]
    parts = list(dict.fromkeys(["engine", *unlike_parts(filters)]))
    rows = [
        [*(score(each, m) for m in metrics), *(Cell(getattr(each.timed_on, p)) for p in parts)]
        for each in filters
    ]
    return [*map(title, metrics), *parts], rows


def _main(present: Sequence[tuple[str, str]], basis: str) -> list[tuple[str, str]]:
    def keys(metric: str) -> list[tuple[str, str]]:
        return [key for key in present if key[0] == metric]

    first = "spatial_rmse" if basis == "rmse" and len(keys(basis)) > _MAIN_VARIABLES else basis
    others = [metric.name for metric in main_scores() if not metric.hide_zero]
    metrics = first, *others, "ns_per_step"
    return [key for metric in metrics for key in keys(metric)[:_MAIN_VARIABLES]]


def _failed(ranked: RankedFilter) -> Cell:
    return Cell(f"{ranked.failed:,} of {ranked.runs:,}", "bad" if ranked.failed else "")


def _first_failure(ranked: RankedFilter, collection: Collection) -> str:
    found = []
    for seed, job in ranked.jobs.items() if collection.outcomes else ():
        if (failures := collection.outcomes[job].failures()) is not None:
            own = failures[failures["filter"] == ranked.filter]
            where = "" if seed is None else f" of seed {seed}"
            found += [
                (row.step, f"run {row.run}{where} at step {row.step}") for row in own.itertuples()
            ]
    return min(found)[1] if found else "-"
