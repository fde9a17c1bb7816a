"""A log's likelihood at many values of the unknowns at once, with its slope and information."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.compiled_step import Scanned
from filterbench.bench.compiler.runtime.signals import rows_of
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.data.batches import Batches
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.driver import Driver, Started, Unstarted
from filterbench.bench.engine.feed import Feed, Wiring
from filterbench.bench.jobs.fitting.space import Space
from filterbench.filters.assumptions import prior
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.kalman import outliers
from filterbench.filters.kalman.correction import inflated
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.filters.likelihood import compare
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import Gaussian, assess
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.wrapper import Wrapper
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of

_NUDGE = 1e-4  # of a coordinate, for central differences
_CHUNK_ROWS, _ROWS_TIMED = 256, 4
_WIDEST, _NARROWEST = 2048, 16  # points at once. Fewer would need a kernel of their own


class Derivatives(NamedTuple):
    gradient: np.ndarray  # (points, unknowns)
    information: np.ndarray  # (points, unknowns, unknowns)


class Totals(NamedTuple):
    """Sums over rows, each `(points,)`."""

    loglik: np.ndarray
    squared: np.ndarray
    dof: np.ndarray


@dataclass(frozen=True)
class _Whitening(Wrapper):
    """This gives each channel's innovation given the channels before it, and its deviation.

    The likelihood is then a product of scalar normals, whose information has a simple form.
    If sensors saturate, one more channel stands for the probability of the readings at a limit.
    """

    inner: GaussianFilter

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[Gaussian, Estimate]:
        return self._update(model, prior(model, runs=y.shape[-1]), y)

    def step(
        self, model: Plant, state: Gaussian, u: Tensor, y: Tensor
    ) -> tuple[Gaussian, Estimate]:
        return self._update(model, self.inner.predict(model, state, u), y)

    def _update(self, model: Plant, belief: Gaussian, y: Tensor) -> tuple[Gaussian, Estimate]:
        posterior, estimate = self.inner.update(model, belief, y)
        sensor, predicted = self.inner.sensor(model, belief), estimate.predicted
        assert predicted is not None
        if weighting := self.inner._outlier_weighting:
            weighting = outliers.for_fitting(weighting)
            inflation = outliers.variance_inflation(weighting, model, belief, sensor, y)
            sensor, y = inflated(sensor, y, inflation)
        spread, exact = sensor.carry(belief.cov).cov, sensors_of(model).within_limits(y)
        error, root, innovation = assess(predicted, spread, exact, sensors_of(model).space)
        white, deviation = linalg.solve_lower(root, error), linalg.diagonal(root)
        if sensors_of(model).limits:
            # A normal of this deviation has the log-density -white² / 2.
            tails = compare(model, predicted, spread, y).loglik - innovation.loglik
            white = torch.cat([white, (-2 * tails).clamp(min=0).sqrt()[None]])
            deviation = torch.cat([deviation, torch.full_like(white[:1], (2 * math.pi) ** -0.5)])
        parts = {"white": white, "deviation": deviation}
        return posterior, Estimate(posterior.mean if model.modes else None, diagnostics=parts)


def plan_starts(
    plant: Plant, method: Filter, batches: Batches, space: Space, starts: int, runtime: Runtime
) -> Plan:
    """Return a plan whose blocks are the starts that have their slopes taken together."""
    rows, eager = batches.rows, replace(runtime, compile=False)
    plan = Plan.choose(_WIDEST, rows, len(plant.states), method.footprint(plant), eager)
    together = min(starts, max(plan.block_size // (2 * len(space.unknowns) + 1), 1))
    return replace(
        plan,
        runs=starts,
        block_size=together,
        chunk_rows=_CHUNK_ROWS,
        share=range(starts),
    )


class Likelihood:
    """Every point is a run of one filter, so the whole search needs one kernel."""

    def __init__(
        self,
        plant: Plant,
        method: GaussianFilter,
        batches: Batches,
        space: Space,
        plan: Plan,
        runtime: Runtime,
    ) -> None:
        self._space, self._device = space, runtime.device
        self._outputs, size = len(plant.outputs), len(space.unknowns)
        self._stencil = _NUDGE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        self._together = plan.block_size
        self._width = self._together * len(self._stencil)
        model = space.varied(space.origin[None]).to(runtime.device, torch.float64)
        self._driver = Driver(_Whitening(method), model, runtime.compile)
        placed, wiring = plant.to(runtime.device, torch.float64), Wiring(plant, plant)
        self._feeds = [
            (chunk.first_row, feed)
            for run in range(len(batches.record.y))
            for chunk, feed in wiring.feeds(
                batches.chunks(placed, Block(run, 1, 1), plan.chunk_rows), torch.float64
            )
        ]

    def seconds_for(self, slopes: int, totals: int) -> float:
        """Foretell from the first rows how long the slopes and totals of so many points take."""
        points = np.tile(self._space.origin, (self._width, 1))
        ((_, sample),) = self._stretches(
            points, [(0, rows_of(self._feeds[0][1], slice(_ROWS_TIMED)))]
        )
        runs = slopes * len(self._stencil) + totals
        return (
            sample.seconds / max(sample.steps, 1) * runs * sum(len(f.time) for _, f in self._feeds)
        )

    def totals(self, points: np.ndarray, burn_ins: Sequence[int] = ()) -> Totals:
        """Where the filter diverges, the log-likelihood is minus infinity.

        `burn_ins` has the rows to leave out of each run.
        """
        blocks = []
        for first in range(0, len(points), self._width):
            own = points[first : first + self._width]
            sums = torch.zeros(3, len(own), dtype=torch.float64, device=self._device)
            each_run, burn_in = iter(burn_ins), 0
            for first_row, white, deviation in self._follow(own):
                burn_in = burn_in if first_row else next(each_run, 0)
                scored = slice(max(burn_in - first_row, 0), None)
                sums += _terms(white[:, scored], deviation[:, scored], self._outputs).sum(1)
            blocks.append(sums)
        loglik, squared, dof = torch.cat(blocks, 1).cpu().numpy()
        return Totals(np.where(np.isfinite(loglik), loglik, -np.inf), squared, dof)

    def contrast(self, pair: np.ndarray) -> tuple[float, list[float]]:
        """Return the variance of two points' gap in log-likelihood, and how badly each predicts.

        The latter is the sum over outputs of the log of the squared error, which needs no units.
        """
        gaps, errors = [], []
        for _, white, deviation in self._follow(pair):
            loglik = _terms(white, deviation, self._outputs)[0]
            gaps.append(loglik[:, 0] - loglik[:, 1])
            errors.append((white * deviation)[: self._outputs].square().sum(1))
        gap, error = torch.cat(gaps), torch.stack(errors).sum(0)
        return float(gap.var() * len(gap)), error[error.all(1)].log().sum(0).tolist()

    def derivatives(self, points: np.ndarray) -> Derivatives:
        groups = np.split(points, range(self._together, len(points), self._together))
        parts = zip(*map(self._derivatives, groups), strict=True)
        return Derivatives(*(torch.cat(part).cpu().numpy() for part in parts))

    def _derivatives(self, points: np.ndarray) -> tuple[Tensor, Tensor]:
        """For innovations e ~ N(0, s²), the information is the sum of (de/s)² + 2 (ds/s)²."""
        count, size = points.shape
        # The physics may not hold beyond a bound, so there the difference is one-sided.
        nudged = (points[:, None] + self._stencil).clip(self._space.low, self._space.high)
        span = np.diagonal(nudged[:, 1 : size + 1] - nudged[:, size + 1 :], axis1=1, axis2=2)
        reach = torch.tensor(np.where(span > 0, span, np.inf), device=self._device)

        def difference(values: Tensor) -> Tensor:
            return (values[..., 1 : size + 1] - values[..., size + 1 :]) / reach

        gradient, information = reach.new_zeros(count, size), reach.new_zeros(count, size, size)
        for _, *signals in self._follow(nudged.reshape(-1, size)):
            white, deviation = (s.reshape(-1, count, 2 * size + 1) for s in signals)
            weight = torch.where(deviation[..., :1] == 0, 0, 1 / deviation[..., :1])
            shift, stretch = difference(white * deviation) * weight, difference(deviation) * weight
            centre = white[..., :1]
            gradient += ((centre.square() - 1) * stretch - centre * shift).sum(0)
            terms = torch.cat([shift, math.sqrt(2) * stretch])
            information += torch.einsum("tpi,tpj->pij", terms, terms)
        return gradient, information

    def _follow(self, points: np.ndarray) -> Iterator[tuple[int, Tensor, Tensor]]:
        """Yield each chunk's first row, innovations and deviations `(outputs, rows, points)`."""
        for first_row, stretch in self._stretches(points, self._feeds):
            parts = stretch.outputs.diagnostics
            white, deviation = (parts[name][..., : len(points)] for name in ("white", "deviation"))
            yield first_row, white, deviation

    def _stretches(
        self, points: np.ndarray, feeds: Sequence[tuple[int, Feed]]
    ) -> Iterator[tuple[int, Scanned]]:
        """Filter the log piece by piece. At each row 0 the filter starts afresh from `points`."""
        model = self._space.varied(points).to(self._device, torch.float64)
        width = max(len(points), _NARROWEST)
        unstarted = self._driver.begin(Block(0, width, len(points)), model)
        state: Unstarted | Started = unstarted
        for first_row, feed in feeds:
            for_all = pytrees.map_tensors(
                lambda s: s if s.ndim == 1 else s.expand(-1, -1, width), feed
            )
            stretch = self._driver.follow(state if first_row else unstarted, for_all)
            state = stretch.state
            yield first_row, stretch


def _terms(white: Tensor, deviation: Tensor, outputs: int) -> Tensor:
    """Return the parts of `Totals` row by row, `(3, rows, width)`."""
    absent = deviation == 0
    squared, dof = white.square(), (~absent).to(white.dtype)
    half_logdet = deviation.masked_fill(absent, 1).log().sum(0)
    loglik = -0.5 * (squared + dof * math.log(2 * math.pi)).sum(0) - half_logdet
    return torch.stack([loglik, squared[:outputs].sum(0), dof[:outputs].sum(0)])
