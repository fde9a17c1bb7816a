"""Merge the shards of one job into the folder that the unsplit job would have written."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from filterbench.bench.core.disk import files
from filterbench.bench.jobs.loop import SAMPLED_RUNS
from filterbench.bench.jobs.results import COLUMNS
from filterbench.bench.metrics.metric import ALL
from filterbench.bench.metrics.table import COUNTS, TIMINGS
from filterbench.bench.scoring.statistics import Interval, Moments
from filterbench.bench.scoring.summary import Summary
from filterbench.bench.store import conditions, outcome
from filterbench.bench.store.outcome import UNTIMED_SHARDS, Outcome, Samples

log = logging.getLogger(__name__)

SUMMARY = "summary.json"


def merge(folder: Path, shards: Sequence[Path]) -> None:
    parts = [Outcome.read(shard) for shard in shards]
    summary = Summary.merged([files.read_versioned(shard / SUMMARY) for shard in shards])
    _check_tuned_alike(parts)
    timed = _most_alike(parts)
    first, tables = timed[0], pd.concat([part.table for part in timed])
    plant, scenario = first.table.iloc[0][["plant", "scenario"]]
    rows = []
    for name in summary.filters:
        scores = list(summary.rows(name))
        taken = {metric for metric, variable, _ in scores if variable == ALL}  # by diagnostics
        is_cost = tables["metric"].isin({*TIMINGS, *COUNTS} - taken)
        is_cost |= (tables["metric"] == "tuned") & (tables["variable"] != ALL)
        timings = tables[(tables["filter"] == name) & is_cost]
        costs = [
            (metric, variable, _cost(metric, values["value"]))
            for (metric, variable), values in timings.groupby(["metric", "variable"], sort=False)
        ]
        for metric, variable, figure in (*scores, *costs):
            labels = plant, scenario, name, metric, variable
            rows.append((*labels, *map(float, figure), summary.runs, summary.failed[name]))
    table = pd.DataFrame(rows, columns=COLUMNS)
    failures = pd.DataFrame(summary.failures, columns=["filter", "run", "step"])
    busy = any(part.setup["busy"] for part in timed)
    run = first.run | {"shard": None, UNTIMED_SHARDS: len(parts) - len(timed)}
    bound = summary.bound.description() if summary.bound else {}
    run |= {"setup": first.setup | {"busy": busy, "bound": bound}, conditions.SHARED: busy}
    outcome.write(folder, table, failures, _samples(parts), first.config, run, {})


def _check_tuned_alike(parts: Sequence[Outcome]) -> None:
    """Check that the shards tuned alike, which another processor's round-off may prevent."""
    for name, first in parts[0].setup.get("tuning", {}).items():
        if any(part.setup["tuning"][name]["values"] != first["values"] for part in parts):
            log.warning(
                "The shards tuned %s differently, so its scores mix those settings. Run again "
                "with its settings given, in place of tune.",
                name,
            )


def _most_alike(parts: Sequence[Outcome]) -> list[Outcome]:
    """Return the most shards that had one processor, and the same engine for each filter."""
    alike: dict[tuple[str, ...], list[Outcome]] = {}
    for part in parts:
        kind = conditions.processor(part.setup), *part.setup["compiled"]
        alike.setdefault(kind, []).append(part)
    return max(alike.values(), key=len)


def _cost(metric: str, values: pd.Series) -> Interval:
    """A timing is the mean over shards, with their spread. The others are the same in each."""
    value, low, high = Moments.of(values[:1] if metric not in TIMINGS else values).interval()
    return Interval(value, np.maximum(low, 0), high)


def _samples(parts: Sequence[Outcome]) -> Samples:
    """Join the shards' samples. The errors must be the first runs', with none skipped."""
    first = parts[0].samples
    errors = {key: values[:0] for key, values in first.errors.items()}
    runs = 0
    for part in parts:
        errors = {key: np.r_[kept, part.samples.errors[key]] for key, kept in errors.items()}
        runs += part.table["runs"].iloc[0]
        if runs >= SAMPLED_RUNS or any(len(kept) < runs for kept in errors.values()):
            break
    return Samples(first.curves, errors)
