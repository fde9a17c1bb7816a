"""Merge the shards of one job into the folder that the unsplit job would have written."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from filterbench.bench.core import files
from filterbench.bench.scoring.statistics import Interval, Moments
from filterbench.bench.scoring.summary import Summary
from filterbench.bench.store import outcome
from filterbench.bench.store.outcome import SHARED, Outcome, Samples

SUMMARY = "summary.json"

_PAIRED_RUNS = 4096


def merge(folder: Path, shards: Sequence[Path]) -> None:
    parts = [Outcome.read(shard) for shard in shards]
    summary = Summary.merged([files.read_versioned(shard / SUMMARY) for shard in shards])
    first, tables = parts[0], pd.concat([part.table for part in parts])
    plant, scenario = first.table.iloc[0][["plant", "scenario"]]
    rows = []
    for name in summary.filters:
        scores = list(summary.rows(name))
        is_score = tables["metric"].isin([metric for metric, *_ in scores])
        timings = tables[(tables["filter"] == name) & ~is_score]
        costs = [
            (metric, variable, _timing(values))
            for (metric, variable), values in timings.groupby(["metric", "variable"], sort=False)
        ]
        for metric, variable, figure in (*scores, *costs):
            labels = plant, scenario, name, metric, variable
            rows.append((*labels, *map(float, figure), summary.runs, summary.failed[name]))
    table = pd.DataFrame(rows, columns=first.table.columns.drop(SHARED, errors="ignore"))
    failures = pd.DataFrame(summary.failures, columns=["filter", "run", "step"])
    run = first.run | {"shard": None, SHARED: any(part.run[SHARED] for part in parts)}
    outcome.write(folder, table, failures, _samples(parts), first.config, run, {})


def _timing(rows: pd.DataFrame) -> Interval:
    """The mean over shards. Their spread shows how the machines differ."""
    value, low, high = Moments.of(rows["value"]).interval()
    return Interval(value, np.maximum(low, 0), high)


def _samples(parts: Sequence[Outcome]) -> Samples:
    """The errors must be those of the first runs, with none skipped."""
    first = parts[0].samples
    errors = {key: values[:0] for key, values in first.errors.items()}
    runs = 0
    for part in parts:
        errors = {key: np.r_[kept, part.samples.errors[key]] for key, kept in errors.items()}
        runs += part.table["runs"].iloc[0]
        if runs >= _PAIRED_RUNS or any(len(kept) < runs for kept in errors.values()):
            break
    return Samples(first.curves, errors)
