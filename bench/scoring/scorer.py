"""Score one filter on one block, run by run, as its chunks go by."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.core.record import Chunk
from filterbench.bench.engine.blocks import Block
from filterbench.bench.scoring.scores import ALL, FAILURE, ScoreInputs, ScoreKey
from filterbench.bench.scoring.summing import Summer, Totals
from filterbench.filters.filter import Estimate

_ROOT_MEANS = ("rmse", "prediction_rmse", "parameter_rmse", "r_armse")


class BlockScores(NamedTuple):
    values: dict[ScoreKey, np.ndarray]  # each (runs,), NaN where the run failed
    failed_at: np.ndarray  # (runs,), the first bad row, or -1
    nis_dof: np.ndarray  # (runs,)

    @classmethod
    def joined(cls, parts: Sequence["BlockScores"]) -> "BlockScores":
        """Return the scores of consecutive blocks as those of one."""
        values, *rest = zip(*parts, strict=True)
        by_key = {key: np.concatenate([each[key] for each in values]) for key in values[0]}
        return cls(by_key, *map(np.concatenate, rest))


def first_scored_row(burn_in: int, y: Tensor) -> int:
    """`y` holds the first rows. Row 0 with no measurement is only the prior."""
    return max(burn_in, int(y[:, 0].isnan().all()))


class Scorer:
    def __init__(self, summer: Summer, block: Block, burn_in: int) -> None:
        self._summer, self._model = summer, block.narrow(summer.model)
        self._block, self._burn_in = block, burn_in
        self._totals: Totals | None = None

    def add(self, chunk: Chunk, y: Tensor, estimate: Estimate, imitated: Tensor | None) -> None:
        if chunk.first_row == 0:
            self._start = chunk.time[0]
        self._end = chunk.time[-1] + chunk.duration[-1]
        more = self._summer(self._inputs(chunk, y, estimate, imitated))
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
        totals = dict(zip(self._summer.sum_keys, sums, strict=True))
        events, values = dict(zip(self._summer.first_keys, firsts, strict=True)), {}
        for (metric, name), (total, count) in totals.items():
            if metric in _ROOT_MEANS:
                values[metric, name] = np.sqrt(total / count)
            elif metric == "ise":
                values[metric, name] = np.where(count > 0, total, np.nan)
            elif metric == "nmse":  # its terms are the squared truth
                values[metric, name] = 100 * totals["rmse", name][0] / total
            else:
                values[metric, name] = total if metric == "loglik" else total / count
        failed_at = events.pop(FAILURE)
        for key, first in events.items():  # a run that never converged counts for its whole length
            elapsed = np.minimum(first, float(self._end)) - float(self._start)
            values[key] = np.where(totals["bias", key[1]][1] > 0, elapsed, np.nan)
        failed = np.isfinite(failed_at)
        return BlockScores(
            {key: np.where(failed, np.nan, value) for key, value in values.items()},
            np.where(failed, failed_at, -1).astype(np.int64),
            totals["nis", ALL][1] if ("nis", ALL) in totals else np.zeros(len(failed)),
        )
