"""Sort merged jobs into cases to rank. A case is one problem, with a filter for each setting.

Jobs that differ only in their seed are more runs of one case. Jobs of one case saw the same
data, so their filters are paired run by run, as within a job.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from filterbench.bench.metrics.table import COUNTS, PAIRED, TIMINGS
from filterbench.bench.scoring.ranking import (
    UNKNOWN,
    Case,
    RankedFilter,
    TimedOn,
    judge,
    paired_figures,
    spell,
)
from filterbench.bench.scoring.statistics import Interval
from filterbench.bench.store.collection import DEFAULT, JOB, SOURCE, Collection
from filterbench.bench.store.conditions import COUNTED, ENGINE, PROCESSOR, SHARED, as_stored

_RUNTIME_KEYS = (
    "device",
    "dtype",
    "threads",
    "compile",
    "latency",
    "shards",
    "smooth",
    "tune",
    SOURCE,
)
_READING_KEYS = ("columns.", "log.")
_FIGURE_COLUMNS = ("metric", "variable", "value", "ci_low", "ci_high")


def rank(collection: Collection) -> list[Case]:
    cases = _gather(collection)
    varied = _varied([case.settings for case in cases]) or ["plant", "scenario"]
    shown = [{key: case.settings[key] for key in varied} for case in cases]
    brief = [_label(_abridged(settings)) for settings in shown]
    uses = Counter(brief)
    for case, settings, label in zip(cases, shown, brief, strict=True):
        case.label = label if uses[label] == 1 else _label(settings)
        _drop_common_setup(case.filters)
        _describe_ranking(case, collection)
        judge(case, collection.errors)
    return cases


def merged_table(collection: Collection, cases: Sequence[Case]) -> pd.DataFrame:
    """Return all jobs' rows, each filter paired with the best of its case and not of its job."""
    rows = collection.rows
    is_paired = rows["metric"].isin(PAIRED)
    scores = rows[~is_paired & ~rows["metric"].isin((*TIMINGS, *COUNTS, "tuned"))]
    last_score = dict(
        zip(zip(scores[JOB], scores["filter"], strict=True), scores.index, strict=True)
    )
    zero = rows[is_paired & rows["metric"].str.endswith("_excess") & (rows["value"] == 0)]
    own_best = set(zip(zero[JOB], zero["filter"], zero["metric"], strict=True))
    redone, places, figures = set(), [], []
    for case, each in [(one, each) for one in cases for each in one.filters]:
        for job, seed in each.seeds.items():
            reference = case.reference
            if not reference or (
                job in reference.seeds
                and (job, reference.filter, f"{case.basis}_excess") in own_best
            ):
                continue  # the job chose the same, and paired all its runs
            redone.add((job, each.filter))
            for key, figure in paired_figures(case, each, seed, collection.errors).items():
                places.append(last_score[job, each.filter])
                figures.append((*key, *map(float, figure)))
    is_redone = np.array([key in redone for key in zip(rows[JOB], rows["filter"], strict=True)])
    columns = zip(_FIGURE_COLUMNS, zip(*figures, strict=True), strict=False)
    new = rows.loc[places].assign(**{name: list(values) for name, values in columns})
    table = pd.concat([rows[~(is_paired & is_redone)], new]).sort_index(kind="stable")
    return as_stored(table.drop(columns=JOB).reset_index(drop=True))


def standings(cases: Sequence[Case]) -> pd.DataFrame:
    """Return a table with a row for each case and filter."""

    def row(case: Case, each: RankedFilter) -> tuple[Any, ...]:
        time, *counts = (each.figure(metric).value for metric in ("ns_per_step", *COUNTS))
        flags = each is case.best, each is case.pick, each in case.front, each.busy
        basis = "" if each in case.uncompared else case.cost_metric
        return case.label, each.label, *each.excess, time, *flags, *each.timed_on, *counts, basis

    columns = ["case", "filter", "excess_percent", "excess_low", "excess_high", "ns_per_step"]
    columns += ["best", "cheapest_tie", "pareto", SHARED, ENGINE, PROCESSOR, *COUNTS, "ranked_by"]
    return pd.DataFrame([row(case, c) for case in cases for c in case.filters], columns=columns)


def _describe_ranking(case: Case, collection: Collection) -> None:
    setups = [collection.setup(job) for each in case.filters for job in each.jobs.values()]
    case.rank, case.of_interest = (setups[0].get(key, ()) for key in ("rank", "of_interest"))
    if bounds := [setup["bound"] for setup in setups if setup.get("bound")]:
        case.bound = {key: list({t: None for b in bounds for t in b[key]}) for key in bounds[0]}
    for each in case.filters:
        tunings = (collection.setup(job).get("tuning", {}) for job in each.jobs.values())
        each.tunings = [tuning[each.filter] for tuning in tunings if each.filter in tuning]


def _varied(settings: Sequence[dict[str, Any]]) -> list[str]:
    keys = settings[0] if settings else ()
    return [key for key in keys if len({each.get(key) for each in settings}) > 1]


def _abridged(settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out the runs, how a log was read, and most digits of a fitted parameter."""
    is_log = settings.get("data", DEFAULT) != DEFAULT
    return {
        key: float(f"{value:.6g}") if isinstance(value, float) else value
        for key, value in settings.items()
        if key != "runs" and not (is_log and key.startswith(_READING_KEYS))
    }


def _label(settings: dict[str, Any]) -> str:
    given = dict(settings)
    names = [given.pop(key) for key in ("plant", "scenario") if key in given]
    changed = {key: value for key, value in given.items() if value != DEFAULT}
    return ", ".join(filter(None, [*names, spell(changed)])) or DEFAULT


def _drop_common_setup(filters: Sequence[RankedFilter]) -> None:
    """Remove from the labels the runtime options that all the filters share."""
    common = set(_RUNTIME_KEYS) - set(_varied([each.options for each in filters]))
    for each in filters:
        each.options = {key: value for key, value in each.options.items() if key not in common}


def _gather(collection: Collection) -> list[Case]:
    own = [key for key in collection.keys if key.startswith("filter.") or key in _RUNTIME_KEYS]
    shared = ["plant", "scenario", *(k for k in collection.keys if k not in (*own, "seed"))]
    by_job: dict[tuple[int, str], list[dict]] = {}
    for row in collection.rows.to_dict("records"):
        by_job.setdefault((row[JOB], row["filter"]), []).append(row)

    found: dict[tuple, dict[tuple, list[list[dict]]]] = {}
    for (_, name), rows in by_job.items():
        applies = [key for key in own if key in _RUNTIME_KEYS or key.startswith(f"filter.{name}.")]
        case = found.setdefault(tuple(rows[0][key] for key in shared), {})
        case.setdefault((name, *((key, rows[0][key]) for key in applies)), []).append(rows)
    cases = []
    for values, case in found.items():
        usual = Counter(_timed_on(rows) for jobs in case.values() for rows in jobs)
        filters = [
            _pool(RankedFilter(name, dict(options)), jobs, usual, collection)
            for (name, *options), jobs in case.items()
        ]
        cases.append(Case(dict(zip(shared, values, strict=True)), filters))
    return cases


def _timed_on(rows: Sequence[dict]) -> TimedOn:
    return TimedOn(rows[0].get(ENGINE, ""), rows[0].get(PROCESSOR, ""))


def _pool(
    ranked: RankedFilter, jobs: Sequence[list[dict]], usual: Counter, collection: Collection
) -> RankedFilter:
    """Pool a filter's scores from every seed, and its timings from the most `usual` setup."""
    by_seed: dict[Any, list[dict]] = {}
    for rows in jobs:
        seed = ranked.seeds[rows[0][JOB]] = rows[0].get("seed")
        # Where only another filter's option differs, this one has merely run again.
        by_seed[seed] = max(by_seed.get(seed, rows), rows, key=lambda r: usual[_timed_on(r)])
    ranked.timed_on = max(map(_timed_on, by_seed.values()), key=lambda kind: (usual[kind], kind))
    ranked.counted = all(rows[0].get(COUNTED) for rows in by_seed.values())
    samples: dict[tuple[str, str], list] = {}
    for seed, rows in by_seed.items():
        ranked.jobs[seed] = rows[0][JOB]
        ranked.runs += rows[0]["runs"]
        ranked.failed += rows[0]["failed"]
        is_alike = _timed_on(rows) == ranked.timed_on
        ranked.jobs_left_out += collection.shards_left_out(rows[0][JOB]) if is_alike else 1
        for row in rows:
            if is_alike or row["metric"] not in TIMINGS:
                ranked.busy |= bool(row.get(SHARED))
                figure = row["value"], row["ci_low"], row["ci_high"]
                samples.setdefault((row["metric"], row["variable"]), []).append(figure)
    ranked.figures = {key: _average(figures) for key, figures in samples.items()}
    return ranked


def _average(figures: Sequence[tuple[float, float, float]]) -> Interval:
    """Return the mean of independent figures, with the interval that follows from theirs."""
    known = [figure for figure in figures if not math.isnan(figure[0])]
    if len(known) < 2:
        return Interval(*known[0]) if known else UNKNOWN
    value, low, high = np.array(known).T
    below, above = (math.hypot(*(edge - value)) / len(known) for edge in (low, high))
    return Interval(value.mean(), value.mean() - below, value.mean() + above)
