"""The likeliest path through a window of rows, within the bounds.

Each Gauss-Newton iteration is a Kalman filter and a smoother on the model linearised about the
path, so its cost is linear in the rows, and it inverts neither Q nor the prior. A window is a list
of rows, since a kernel would make a loop of its own of an axis that long.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.filters import feasible
from filterbench.filters.kalman.correction import correct
from filterbench.filters.kalman.ekf import EKF
from filterbench.filters.numerics import barrier, linalg
from filterbench.filters.numerics.barrier import Bound, Pair
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.jacobian import linearise_step
from filterbench.filters.numerics.linalg import matmul, matvec, transpose
from filterbench.plants.context import StepContext, during
from filterbench.plants.numerics import pytrees
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.numerics.loops import iterate, sweep
from filterbench.plants.plant import Plant
from filterbench.plants.structure import state_space


class Row(NamedTuple):
    """A row's measurement, and the step that reached it."""

    y: Tensor  # (outputs, runs)
    u: Tensor  # (inputs, runs)
    is_reached: Tensor  # (runs,), false for row 0 and the padding before it, where nothing moves
    context: StepContext


class _Point(NamedTuple):
    """The solver's unknowns at one row."""

    x: Tensor  # (states, runs)
    w: Tensor  # (disturbances, runs), of the step that reached it
    pairs: list[Pair]  # one for each bound


class _Iterate(NamedTuple):
    path: list[_Point]
    is_pending: Tensor  # (runs,)


class _Link(NamedTuple):
    """The change of the row before, and then w, are offset + gain times this row's change."""

    offset: Tensor  # (states + disturbances, runs)
    gain: Tensor  # (states + disturbances, states, runs)


class Window:
    def __init__(self, ekf: EKF, model: Plant, arrival: Gaussian, rows: list[Row]) -> None:
        """`arrival` is the belief about the first of `rows`, before its measurement."""
        self._ekf, self._model, self._arrival, self._rows = ekf, model, arrival, rows
        limits = (with_run_axis(limit, 1) for limit in (model.lower, model.upper))
        self._bounds = [
            Bound(state, side, limit[state])
            for side, limit, states in zip((1, -1), limits, model.bounded_states, strict=True)
            for state in states
        ]

    def solve(
        self, guess: list[Tensor], deviations: list[Tensor], iterations: int, tolerance: float
    ) -> list[Tensor]:
        """Return the path, `(states, runs)` for each row. `deviations` size the first slacks."""
        path = []
        for x, deviation in zip(guess, deviations, strict=True):
            pairs = [Pair.opening(bound.room(x), deviation[bound.state]) for bound in self._bounds]
            path.append(_Point(x, x.new_zeros(len(self._model.disturbances), x.shape[-1]), pairs))
        first = _Iterate(path, torch.ones_like(guess[0][0]).bool())
        improve = partial(self._improve, tolerance=tolerance)
        last = iterate(improve, first, iterations, lambda each: each.is_pending)
        return [point.x for point in last.path]

    def _improve(self, before: _Iterate, tolerance: float) -> _Iterate:
        """Take one Gauss-Newton step. A run that has converged stays as it is."""
        path, pairs = before.path, [pair for point in before.path for pair in point.pairs]
        gap = barrier.next_gap(pairs, path[0].x[0])
        end, links = self._filter(path, gap)
        smoothed = self._smooth(path, end.mean, links)
        rooms = [bound.room(point.x) for point in smoothed for bound in self._bounds]
        moved = iter(barrier.advance(pairs, rooms, gap))
        # Clipped, so that the physics never sees a state outside the bounds.
        improved = [
            _Point(feasible.clip(self._model, x), w, [next(moved) for _ in self._bounds])
            for x, w, _ in smoothed
        ]
        changes = ((new.x - old.x).square() for new, old in zip(smoothed, path, strict=True))
        is_moving = reduce(torch.maximum, changes) > tolerance**2 * linalg.diagonal(end.cov)
        after = _Iterate(improved, is_moving.any(0) | (gap > tolerance))
        return pytrees.map_tensors(partial(torch.where, before.is_pending), after, before)

    def _filter(self, path: list[_Point], gap: Tensor) -> tuple[Gaussian, list[_Link]]:
        """Return the last row's belief, and the links back from it. Beliefs are of changes."""

        def step(state: Any, item: tuple[Row, _Point]) -> tuple[Any, _Link]:
            (belief, before), (row, point) = state, item
            belief, link = self._predict(belief, before, row, point)
            return (self._update(belief, row, point, gap), point.x), link

        first, (mean, cov) = path[0], self._arrival
        arrival = Gaussian(state_space(self._model).subtract(mean, first.x), cov)
        belief = self._update(arrival, self._rows[0], first, gap)
        blank = torch.zeros_like(torch.cat([first.x, first.w]))
        (belief, _), links = sweep(
            step,
            (belief, first.x),
            list(zip(self._rows[1:], path[1:], strict=True)),
            _Link(blank, blank[:, None].expand(-1, len(mean), -1)),
        )
        return belief, links

    def _smooth(self, path: list[_Point], change: Tensor, links: list[_Link]) -> list[_Point]:
        smoothed, size = [], len(change)
        for point, link in zip(path[:0:-1], links[::-1], strict=True):
            earlier = link.offset + matvec(link.gain, change)
            smoothed.append(point._replace(x=point.x + change, w=earlier[size:]))
            change = earlier[:size]
        return [path[0]._replace(x=path[0].x + change), *smoothed[::-1]]

    def _predict(
        self, belief: Gaussian, before: Tensor, row: Row, point: _Point
    ) -> tuple[Gaussian, _Link]:
        model, size = during(self._model, **row.context), len(before)
        moved, jacobian = linearise_step(model, before, row.u, point.w)
        still = linalg.identity(jacobian.shape[1], before)[:size]
        jacobian = torch.where(row.is_reached, jacobian, still)
        defect = state_space(model).subtract(torch.where(row.is_reached, moved, before), point.x)
        mean = defect + matvec(jacobian, torch.cat([belief.mean, -point.w]))

        noise = torch.where(row.is_reached, self._ekf.process_noise(model), 0)
        cross = matmul(jacobian[:, :size], linalg.symmetrise(belief.cov))
        if model.disturbances:
            cross = torch.cat([cross, matmul(jacobian[:, size:], noise)], dim=1)
        cov = matmul(cross, transpose(jacobian))
        cov = linalg.symmetrise(cov if model.disturbances else cov + noise)

        factor = linalg.cholesky(cov)
        gain = linalg.gain(factor, cross)
        offset = torch.cat([belief.mean, torch.zeros_like(point.w)]) - matvec(gain, mean)
        return Gaussian(mean, cov), _Link(offset, gain)

    def _update(self, belief: Gaussian, row: Row, point: _Point, gap: Tensor) -> Gaussian:
        model = during(self._model, **row.context)
        sensor = self._ekf.sensor(model, Gaussian(point.x, belief.cov))
        sensor = sensor._replace(predicted=sensor.predicted + matvec(sensor.jacobian, belief.mean))
        belief = correct(model, belief, sensor, row.y).posterior
        return barrier.condition(belief, point.x, self._bounds, point.pairs, gap)
