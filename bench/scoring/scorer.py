"""Score one filter on one block, run by run, as its chunks go by."""

from collections.abc import Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.core.record import Chunk
from filterbench.bench.engine.blocks import Block
from filterbench.bench.metrics.metric import FirstTime, RunTotal, ScoreKey
from filterbench.bench.metrics.rows import ScoreInputs
from filterbench.bench.scoring.accumulator import ScoreAccumulator, Totals
from filterbench.bench.scoring.scores import FAILURE, accumulations
from filterbench.filters.filter import Estimate


class BlockScores(NamedTuple):
    values: dict[ScoreKey, np.ndarray]  # each (runs,), NaN where the run failed
    failed_at: np.ndarray  # (runs,), the first bad row, or -1
    counts: dict[ScoreKey, np.ndarray]  # each (runs,), of the terms behind a value

    @classmethod
    def joined(cls, parts: Sequence["BlockScores"]) -> "BlockScores":
        """Return the scores of consecutive blocks as those of one."""

        def by_key(blocks: Sequence[dict[ScoreKey, np.ndarray]]) -> dict[ScoreKey, np.ndarray]:
            return {key: np.concatenate([each[key] for each in blocks]) for key in blocks[0]}

        values, failed_at, counts = zip(*parts, strict=True)
        return cls(by_key(values), np.concatenate(failed_at), by_key(counts))


def first_scored_row(burn_in: int, y: Tensor) -> int:
    """Return the first row to score, given the first rows of `y`. An unmeasured row 0 is not."""
    return max(burn_in, int(y[:, 0].isnan().all()))


class Scorer:
    """A scorer follows one filter through one block, and gives each run's value of each metric."""

    def __init__(self, accumulator: ScoreAccumulator, block: Block, burn_in: int) -> None:
        self._accumulator, self._model = accumulator, block.narrow(accumulator.model)
        self._block, self._burn_in = block, burn_in
        self._totals: Totals | None = None

    def add(self, chunk: Chunk, y: Tensor, estimate: Estimate, imitated: Tensor | None) -> None:
        if chunk.first_row == 0:
            self._start, self._accumulations = chunk.time[0], accumulations(estimate)
        self._end = chunk.time[-1] + chunk.duration[-1]
        more = self._accumulator(self._inputs(chunk, y, estimate, imitated))
        self._totals = more if self._totals is None else self._totals.joined(more)

    def _inputs(
        self, chunk: Chunk, y: Tensor, estimate: Estimate, imitated: Tensor | None
    ) -> ScoreInputs:
        row = (
            torch.arange(len(chunk.time), dtype=y.dtype, device=y.device)[:, None] + chunk.first_row
        )
        return ScoreInputs(
            estimate=estimate,
            y=y,
            truth=chunk.truth,
            varied={name: getattr(self._model, name) for name in self._model.varied},
            time=chunk.time[:, None],
            duration=chunk.duration[:, None],
            row=row,
            scored=torch.where(row >= self._burn_in, torch.ones_like(row), torch.nan),
            broken=chunk.broken,
            mode=chunk.mode,
            parameters={
                name: torch.as_tensor(getattr(chunk.plant, name), dtype=y.dtype, device=y.device)
                for name in estimate.parameters or ()
                if hasattr(chunk.plant, name)
            },
            imitated=imitated,
        )

    @np.errstate(all="ignore")
    def finish(self) -> BlockScores:
        assert self._totals is not None
        sums, firsts = (part[..., : self._block.wanted].cpu().numpy() for part in self._totals)
        totals = dict(zip(self._accumulator.sum_keys, starmap(RunTotal, sums), strict=True))
        events = dict(zip(self._accumulator.first_keys, firsts, strict=True))
        failed_at, values = events.pop(FAILURE), {}
        for name, variable in (*totals, *events):
            key, how = (name, variable), self._accumulations[name]
            if isinstance(how, FirstTime):
                elapsed = np.minimum(events[key], float(self._end)) - float(self._start)
                values[key] = np.where(totals[how.known_with, variable].size > 0, elapsed, np.nan)
            else:
                values[key] = how.reduce(*(totals[each, variable] for each in (name, *how.uses)))
        failed = np.isfinite(failed_at)
        return BlockScores(
            {key: np.where(failed, np.nan, value) for key, value in values.items()},
            np.where(failed, failed_at, -1).astype(np.int64),
            {key: total.size for key, total in totals.items()},
        )
