"""What a job found, as plain data. The public `Results` adds the ways to show and keep it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from torch import Tensor

from filterbench.bench.core.record import Record
from filterbench.bench.data.batches import Batches
from filterbench.bench.metrics.metric import ScoreKey
from filterbench.bench.scoring.profiles import Profile
from filterbench.bench.scoring.summary import Summary
from filterbench.bench.scoring.traces import Trace, by_unique_label
from filterbench.bench.training import Training
from filterbench.filters.filter import Filter
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

COLUMNS = [
    *("plant", "scenario", "filter", "metric", "variable"),
    *("value", "ci_low", "ci_high", "runs", "failed"),
]


class Setup(NamedTuple):
    """The conditions under which the costs were measured. A default stands in for older jobs."""

    steps: int
    device: str
    dtype: str
    threads: int
    block_size: int
    compiled: list[str]  # the filters that ran as kernels
    float32: list[str]  # the filters whose network ran in float32
    smoothed: Sequence[str] = ()  # the filters whose states were smoothed
    processor: str = ""
    busy: bool = False  # whether the job often waited for a core, or shared its device in a sweep
    obstacles: Mapping[str, str] = {}  # by filter, what kept it from running as a kernel
    counted: Sequence[str] = ()  # the filters whose `operations` are those of their kernel
    device_reason: str = ""  # why `device=auto` took it, where there was a GPU to choose
    batch_sizes: Mapping[str, int] = {}  # by filter, the runs that it took at once
    in_first_mode: Sequence[str] = ()  # the filters that do not follow the model's `transitions`
    rank: Sequence[str] = ()  # the quantities that decide which filter is best, if not all
    of_interest: Sequence[str] = ()  # the plant's own choice of those
    bound: Mapping[str, Sequence[str]] = {}  # `doubts`, which make it a mere guide, and `remarks`
    tuning: Mapping[str, Mapping[str, Any]] = {}  # by filter, the fields of `Tuned`


@dataclass(frozen=True, repr=False)
class RawResults:
    table: pd.DataFrame
    failures: pd.DataFrame
    record: Record
    traces: dict[str, Trace]
    profiles: dict[str, Profile]
    plant: Plant
    model: Plant
    setup: Setup
    samples: dict[str, dict[ScoreKey, np.ndarray]]  # by filter, a score for each of the first runs
    training: dict[str, Training]
    _summary: Summary  # what shards are merged from
    _from_log: bool = False
    _filters: Mapping[str, Filter] = field(default_factory=dict)  # that ran on the log
    _batches: Batches | None = None  # the log as they met it

    def estimates(self, run: int | None = 0) -> pd.DataFrame:
        """Return one kept run, or with None all of them, with a row for each filter and sample."""
        kept = len(self.record.y)
        if run is not None and as_count("run", run, 0) >= kept:
            raise InputError(f"Only the first {kept} runs were kept whole, so not run {run}.")
        labels = self.record.labels or (range(kept) if run is None and kept > 1 else None)
        frames = [
            self._estimates(name, trace, each, labels[each] if labels else None)
            for name, trace in self.traces.items()
            for each in (range(kept) if run is None else [run])
        ]
        return pd.concat(frames, ignore_index=True)

    def _estimates(
        self, name: str, trace: Trace, run: int, label: str | int | None
    ) -> pd.DataFrame:
        rows = slice(self.record.lengths[run] if self.record.lengths else None)

        def column(signal: Tensor | None, *channel: int) -> object:
            return float("nan") if signal is None else signal[run, rows].numpy().T[channel]

        columns: list[tuple[str, object]] = [("filter", name)]
        columns += [] if label is None else [("run", label)]
        columns += [("time", column(self.record.time.expand(len(self.record.y), -1)))]
        for index, state in enumerate(self.model.states):
            columns += [(state, column(trace.mean, index))]
            columns += [(f"{state}_std", column(trace.std, index))]
        for index, output in enumerate(self.model.outputs):
            measured = column(self.record.y, self.plant.outputs.index(output))
            columns += [(f"{output}_measured", measured)]
            columns += [(f"{output}_predicted", column(trace.predicted, index))]
            columns += [(f"{output}_predicted_std", column(trace.predicted_std, index))]
        columns += [("loglik", column(trace.loglik))]
        if self.model.modes:
            columns += [("mode", column(trace.mode))]
        extras = dict.fromkeys(extra for each in self.traces.values() for extra in each.extras)
        columns += [(extra, column(trace.extras.get(extra))) for extra in extras]
        return pd.DataFrame(by_unique_label(columns))
