"""Score one filter on one block, run by run, as its chunks go by."""

import math
from collections.abc import Callable, Iterator, Mapping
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
Tallies = dict[Key, tuple[Tensor, Tensor]]
"""For each key a sum and a count, both `(runs,)`."""
_Terms = Iterator[tuple[str, str, Tensor, Tensor | float]]
"""A metric, its variable, its terms `(rows, runs)` with NaN where unknown, and each one's count."""


class BlockScores(NamedTuple):
    values: dict[Key, np.ndarray]  # each (runs,), NaN where the run failed
    failed_at: np.ndarray  # (runs,), the first bad row, or -1
    nis_freedom: np.ndarray  # (runs,)


class Evidence(NamedTuple):
    """All that the scores of a chunk depend on. Signals are `(..., rows, runs)`."""

    estimate: Estimate
    y: Tensor
    truth: dict[str, Tensor]
    broken: Tensor | None
    row: Tensor  # (rows, 1)
    scored: Tensor  # (rows, 1), 1 or else NaN
    varied: dict[str, Tensor]


class Scorer:
    def __init__(
        self,
        tally: Callable[[Evidence], tuple[Tallies, Tensor]],
        model: Plant,
        block: Block,
        burn_in: int,
    ) -> None:
        self._tally, self._model = tally, block.narrow(model)
        self._block, self._burn_in = block, burn_in
        self._totals: Tallies = {}
        self._failed_at = model.x0.new_full((block.size,), math.inf)

    def add(self, chunk: Chunk, y: Tensor, estimate: Estimate) -> None:
        row = chunk.first_row + torch.arange(len(chunk.time), device=y.device).to(y)[:, None]
        scored = torch.where(row >= self._burn_in, torch.ones_like(row), torch.nan)
        varied = {name: getattr(self._model, name) for name in self._model.varied}
        evidence = Evidence(estimate, y, chunk.truth, chunk.broken, row, scored, varied)
        tallies, failed_at = self._tally(evidence)
        self._failed_at = torch.minimum(self._failed_at, failed_at)
        for key, (total, count) in tallies.items():
            before = self._totals.get(key, (0, 0))
            self._totals[key] = total + before[0], count + before[1]

    def finish(self) -> BlockScores:
        def wanted(value: Tensor) -> np.ndarray:
            return value[: self._block.wanted].cpu().numpy()

        totals, values = self._totals, {}
        for (metric, name), (total, count) in totals.items():
            if metric == "rmse":
                values["rmse", name] = (total / count).sqrt()
                values["ise", name] = torch.where(count > 0, total * self._model.dt, torch.nan)
                values["nmse", name] = 100 * total / totals["power", name][0]
            elif metric == "prediction_rmse":
                values[metric, name] = (total / count).sqrt()
            elif metric != "power":
                values[metric, name] = total if metric == "loglik" else total / count
        failed_at = wanted(self._failed_at)
        failed = np.isfinite(failed_at)
        return BlockScores(
            {key: np.where(failed, np.nan, wanted(value)) for key, value in values.items()},
            np.where(failed, failed_at, -1).astype(np.int64),
            wanted(totals["nis", ALL][1]) if ("nis", ALL) in totals else np.zeros(len(failed)),
        )


def tally(model: Plant, epsilon: float, evidence: Evidence) -> tuple[Tallies, Tensor]:
    """Return a chunk's sums, and each run's first bad row. `epsilon` is the filter's round-off."""
    tallies = {}
    for metric, name, terms, counts in _terms(model.holding(evidence.varied), epsilon, evidence):
        terms = terms * evidence.scored
        counted = torch.where(terms == terms, counts, terms.new_zeros(()))
        tallies[metric, name] = terms.nansum(0), counted.sum(0)
    return tallies, _first_bad_row(evidence)


def _first_bad_row(evidence: Evidence) -> Tensor:
    estimate = evidence.estimate
    parts = estimate.mean, estimate.cov, estimate.predicted, *(estimate.innovation or ())
    # One sum shows any NaN or infinity, and its square any value too large to score.
    sums = [part.reshape(-1, *part.shape[-2:]).sum(0) for part in parts if part is not None]
    bad = ~sum(sums[1:], sums[0]).square().isfinite()
    if evidence.broken is not None:
        bad = bad | evidence.broken
    return torch.where(bad, evidence.row, math.inf).amin(0)


def _terms(model: Plant, epsilon: float, evidence: Evidence) -> _Terms:
    estimate = evidence.estimate
    if estimate.mean is not None:
        yield from _errors(model.quantities(estimate.mean), evidence.truth)
        if estimate.cov is not None:
            yield from _consistency(model, estimate.mean, estimate.cov, evidence.truth, epsilon)
        lower, upper = (with_run_axis(bound, 1)[:, None] for bound in (model.lower, model.upper))
        excess = torch.maximum(lower - estimate.mean, estimate.mean - upper).amax(0)
        yield "violations", ALL, excess.sign().clamp(min=0), 1
    if estimate.predicted is not None:
        for name, miss in zip(model.outputs, evidence.y - estimate.predicted, strict=True):
            yield "prediction_rmse", name, miss.square(), 1
    if estimate.innovation is not None:
        yield "loglik", ALL, estimate.innovation.loglik, 1
        yield "nis", ALL, estimate.innovation.squared, estimate.innovation.freedom


def _errors(believed: Mapping[str, Tensor], truth: Mapping[str, Tensor]) -> _Terms:
    squares = []
    for name in (name for name in truth if name in believed):
        error = believed[name] - truth[name]
        squares.append(error.square())
        yield "rmse", name, squares[-1], 1
        yield "bias", name, error, 1
        yield "power", name, truth[name].square(), 1
    if squares:
        yield "spatial_rmse", ALL, (sum(squares[1:], squares[0]) / len(squares)).sqrt(), 1


def _consistency(
    model: Plant, mean: Tensor, cov: Tensor, truth: Mapping[str, Tensor], epsilon: float
) -> _Terms:
    shared = [name for name in model.states if name in truth]
    if not shared:
        return
    if len(shared) < len(model.states):
        indices = [model.states.index(name) for name in shared]
        mean, cov = mean[indices], cov[indices][:, indices]
    error = mean - torch.stack([truth[name] for name in shared])
    variance = cov.diagonal().movedim(-1, 0)
    # Below the estimate's own round-off, neither a variance nor an error means anything.
    round_off = (64 * epsilon * mean).square()
    inside = error.square() <= Z_95**2 * variance + round_off
    covered = torch.where(error == error, inside.to(error.dtype), torch.nan)
    for name, terms in zip(shared, covered, strict=True):
        yield "coverage", name, terms, 1

    alive = (variance > round_off).to(cov.dtype)
    root = linalg.cholesky((cov * alive * alive[:, None]).flatten(2), epsilon**0.5)
    squared, rank = mahalanobis(root, error.flatten(1))
    yield "nees", ALL, squared.view(error.shape[1:]), rank.view(error.shape[1:])
