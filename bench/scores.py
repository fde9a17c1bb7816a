"""Score one filter on one block, run by run, as its chunks go by."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.blocks import Block
from filterbench.bench.record import Chunk
from filterbench.filters.filter import Estimate
from filterbench.filters.kernels import linalg
from filterbench.filters.kernels.gaussian import mahalanobis
from filterbench.plants.channels import with_run_axis
from filterbench.plants.plant import Plant

ALL = "all"
Z_95 = 1.959963984540054

Key = tuple[str, str]
"""A metric and its variable."""


class BlockScores(NamedTuple):
    values: dict[Key, np.ndarray]  # each (runs,), NaN where the run failed
    failed_at: np.ndarray  # (runs,), the first bad row, or -1
    nis_freedom: np.ndarray  # (runs,)


class Scorer:
    def __init__(self, model: Plant, block: Block, burn_in: int, dtype: torch.dtype) -> None:
        model = block.narrow(model)
        self._model, self._block, self._burn_in = model, block, burn_in
        self._epsilon = torch.finfo(dtype).eps
        self._sums: dict[Key, Tensor | float] = defaultdict(float)
        self._counts: dict[Key, Tensor | float] = defaultdict(float)
        self._failed_at = model.x0.new_full((block.size,), math.inf)

    def add(self, chunk: Chunk, y: Tensor, estimate: Estimate) -> None:
        """Take in `estimate` and the model's `y`, both `(..., rows, runs)` and of `chunk`."""
        self._find_failures(chunk, estimate)
        skip = max(self._burn_in - chunk.first_row, 0)
        if skip >= len(chunk.time):
            return
        if estimate.mean is not None:
            mean = estimate.mean[:, skip:]
            cov = None if estimate.cov is None else estimate.cov[:, :, skip:]
            truth = {name: value[skip:] for name, value in chunk.truth.items()}
            self._add_errors(mean, truth)
            if cov is not None:
                self._add_consistency(mean, cov, truth)
            self._add_violations(mean)
        if estimate.predicted is not None:
            misses = (y - estimate.predicted)[:, skip:]
            for name, miss in zip(self._model.outputs, misses, strict=True):
                self._tally("prediction_rmse", name, miss.square())
        if estimate.innovation is not None:
            loglik, squared, freedom = (part[skip:] for part in estimate.innovation)
            self._tally("loglik", ALL, loglik)
            self._tally("nis", ALL, squared, freedom.sum(0))

    def finish(self) -> BlockScores:
        sums, values = self._sums, {}
        for (metric, name), total in sums.items():
            mean = total / self._counts[metric, name]
            if metric == "rmse":
                values["rmse", name] = mean**0.5
                values["ise", name] = total * self._model.dt
                values["nmse", name] = 100 * total / sums["power", name]
            elif metric == "prediction_rmse":
                values[metric, name] = mean**0.5
            elif metric != "power":
                values[metric, name] = total if metric == "loglik" else mean
        failed_at = self._wanted(self._failed_at)
        failed = np.isfinite(failed_at)
        return BlockScores(
            {key: np.where(failed, np.nan, self._wanted(value)) for key, value in values.items()},
            np.where(failed, failed_at, -1).astype(np.int64),
            self._wanted(self._counts["nis", ALL]),
        )

    def _wanted(self, value: Tensor | float) -> np.ndarray:
        return torch.as_tensor(value).expand(self._block.size)[: self._block.wanted].cpu().numpy()

    def _tally(self, metric: str, name: str, terms: Tensor, count: Tensor | None = None) -> None:
        """Add up `terms`, `(rows, runs)`. NaN marks what is unknown, and is left out."""
        self._sums[metric, name] += terms.nansum(0)
        self._counts[metric, name] += _known(terms) if count is None else count

    def _find_failures(self, chunk: Chunk, estimate: Estimate) -> None:
        loglik = estimate.innovation and estimate.innovation.loglik
        parts = [p for p in (estimate.mean, estimate.cov, estimate.predicted, loglik) if p is not None]
        # One sum shows any NaN or infinity, and its square any value too large to score.
        total = torch.stack([p.reshape(-1, *p.shape[-2:]).sum(0) for p in parts]).sum(0)
        bad = ~total.square().isfinite()
        if chunk.broken is not None:
            bad |= chunk.broken
        rows = torch.arange(len(bad), device=bad.device, dtype=total.dtype) + chunk.first_row
        first = torch.where(bad, rows[:, None], math.inf).amin(0)
        self._failed_at = torch.minimum(self._failed_at, first)

    def _add_errors(self, mean: Tensor, truth: dict[str, Tensor]) -> None:
        believed = self._model.quantities(mean)
        squares = []
        for name in (name for name in truth if name in believed):
            error = believed[name] - truth[name]
            squares.append(error.square())
            count = _known(error)
            self._tally("rmse", name, squares[-1], count)
            self._tally("bias", name, error, count)
            self._tally("power", name, truth[name].square(), count)
        if squares:
            self._tally("spatial_rmse", ALL, torch.stack(squares).mean(0).sqrt())

    def _add_consistency(self, mean: Tensor, cov: Tensor, truth: dict[str, Tensor]) -> None:
        states = self._model.states
        shared = [index for index, name in enumerate(states) if name in truth]
        if not shared:
            return
        if len(shared) < len(states):
            mean, cov = mean[shared], cov[shared][:, shared]
        error = mean - torch.stack([truth[states[index]] for index in shared])
        variance = cov.diagonal().movedim(-1, 0)
        # Below the estimate's own round-off, neither a variance nor an error means anything.
        round_off = (64 * self._epsilon * mean).square_()
        inside = error.square() <= Z_95**2 * variance + round_off
        for index, covered, miss in zip(shared, inside, error, strict=True):
            self._tally("coverage", states[index], covered.to(miss.dtype), _known(miss))

        alive = (variance > round_off).to(cov.dtype)
        root = linalg.cholesky((cov * alive * alive[:, None]).flatten(2), self._epsilon**0.5)
        squared, rank = (part.view(error.shape[1:]) for part in mahalanobis(root, error.flatten(1)))
        self._tally("nees", ALL, squared, (rank + 0 * squared).nansum(0))

    def _add_violations(self, mean: Tensor) -> None:
        lower, upper = (with_run_axis(b, 1)[:, None] for b in (self._model.lower, self._model.upper))
        excess = torch.maximum(lower - mean, mean - upper).amax(0)
        self._tally("violations", ALL, (excess > 0).to(mean.dtype))


def _known(terms: Tensor) -> Tensor:
    """Count the rows that are not NaN."""
    return (0 * terms + 1).nansum(0)
