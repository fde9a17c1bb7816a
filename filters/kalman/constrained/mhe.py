"""Moving horizon estimation."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters import feasible
from filterbench.filters.assumptions import prior, process_noise, sensor_noise
from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.constrained.window import Row, Window
from filterbench.filters.kalman.correction import correct
from filterbench.filters.kalman.ekf import EKF
from filterbench.filters.noise_scales import NoiseScales
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.delays import filled, push
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.plants.checks import as_count, as_number
from filterbench.plants.context import StepContext, context_of
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant
from filterbench.plants.structure import state_space


class _Kept(NamedTuple):
    """These are the parts of a row that later windows need."""

    row: Row
    arrival: Gaussian  # the belief before its measurement
    deviation: Tensor  # (states, runs), of that belief, or zero in the padding before row 0
    x: Tensor  # (states, runs), on the latest path


class History(NamedTuple):
    belief: Gaussian
    kept: _Kept  # a delay line of `horizon` rows


@declare(constraints="bounds", saturation=False, joint=False)
@dataclass(frozen=True)
class MHE(NoiseScales):
    """The estimate is the end of the path over the last `horizon` steps, from row a, that minimises

    |x[a] - x⁻[a]|² in P⁻[a]^-1  +  sum |w[j]|² in Q^-1  +  sum |y[j] - h(x[j])|² in R^-1,

    with x[j+1] = f(x[j], u[j], w[j]) and lower <= x[j] <= upper on every row (Rao, Rawlings and
    Mayne, 2003). x⁻ and P⁻ are an EKF's prediction from what this filter reported at row a - 1:
    a later window's smoothed value would count the data twice. The covariance is that of an EKF
    linearised at the estimates, and ignores the bounds. Each row takes Gauss-Newton steps of an
    interior point method: `iterations` of them, or fewer if the barrier's gap is below `tolerance`
    and the path moves by less than that many standard deviations.
    """

    horizon: int = 10
    iterations: int = 10
    tolerance: float = 1e-5

    @property
    def _ekf(self) -> EKF:
        return EKF(q_scale=self.q_scale, r_scale=self.r_scale)

    def check(self, model: Plant) -> None:
        super().check(model)
        as_count("horizon", self.horizon, 0)
        as_count("iterations", self.iterations)
        if as_number("tolerance", self.tolerance) < 0:
            raise InputError(f"tolerance must not be negative, not {self.tolerance}.")
        self._ekf.check(model)

    def footprint(self, model: Plant) -> int:
        return (int(self.horizon) + 1) * super().footprint(model)

    def start(self, model: Plant, y: Tensor) -> tuple[History, Estimate]:
        u, never = y.new_zeros(len(model.inputs), y.shape[-1]), torch.zeros_like(y[0]).bool()
        row = Row(y, u, never, _row_context(model, y))
        (first,), belief, estimate = self.__solve_window(model, [], row, prior(model, y.shape[-1]))
        padding = first._replace(
            row=row._replace(y=torch.full_like(y, torch.nan)),
            deviation=torch.zeros_like(first.deviation),
        )
        kept = pytrees.map_tensors(lambda part: filled(part, int(self.horizon)), padding)
        return History(belief, pytrees.map_tensors(push, kept, first)), estimate

    def step(self, model: Plant, state: History, u: Tensor, y: Tensor) -> tuple[History, Estimate]:
        if len(context_of(model)["input_pieces"]) != len(state.kept.row.context["input_pieces"]):
            raise InputError(
                f"{self.name} needs rows more even than these, with the delays of {model.name}."
            )
        row = Row(y, u, torch.ones_like(y[0]).bool(), _row_context(model, y))
        earlier = [_tap(state.kept, age) for age in reversed(range(int(self.horizon)))]
        window, belief, estimate = self.__solve_window(
            model, earlier, row, self._ekf.predict(model, state.belief, u)
        )
        kept = pytrees.map_tensors(lambda *rows: torch.stack(rows)[:-1], *window[::-1])
        return History(belief, kept), estimate

    def __solve_window(
        self, model: Plant, earlier: list[_Kept], row: Row, predicted: Gaussian
    ) -> tuple[list[_Kept], Gaussian, Estimate]:
        """Solve the window that ends at `row`."""
        deviation = linalg.diagonal(predicted.cov).clamp(min=0).sqrt()
        window = [*earlier, _Kept(row, predicted, deviation, feasible.clip(model, predicted.mean))]
        rows = [_needed(model, each.row) for each in window]
        guess, deviations = [each.x for each in window], [each.deviation for each in window]
        path = Window(self._ekf, model, window[0].arrival, rows).solve(
            guess, deviations, int(self.iterations), self.tolerance
        )
        sensor = self._ekf.sensor(model, predicted._replace(mean=path[-1]))
        cov = correct(model, predicted, sensor, row.y).posterior.cov
        belief = Gaussian(state_space(model).wrap(path[-1]), cov)
        estimate = self._ekf.update(model, predicted, row.y)[1]
        if not feasible.has_only_bounds(model):
            estimate = estimate._replace(diagnostics={"infeasible": feasible.unmet(model, *belief)})
        window = [each._replace(x=x) for each, x in zip(window, path, strict=True)]
        return window, belief, estimate._replace(mean=belief.mean, cov=belief.cov)


def _tap(kept: _Kept, age: int) -> _Kept:
    return pytrees.map_tensors(lambda part: part[age], kept)


def _row_context(model: Plant, y: Tensor) -> StepContext:
    """Return the step's context for every run, whole, since later rows may prove to be uneven."""
    zero, present = torch.zeros_like(y[0]), context_of(model)
    context = StepContext(
        time=zero + model.time,
        dt=zero + model.dt,
        moves=(zero == 0) & (True if model.moves is None else model.moves),
        Q=zero + process_noise(model),
        R=zero + sensor_noise(model),
        u_now=None if present["u_now"] is None else zero + present["u_now"],
        input_pieces=pytrees.map_tensors(lambda part: zero + part, present["input_pieces"]),
    )
    if model.modes:
        context["mode"] = zero + model.mode
    return context


def _needed(model: Plant, row: Row) -> Row:
    """Return the row without those parts of its context that are the same in every row."""
    context = row.context.copy()
    if not model.is_uneven:
        del context["dt"], context["moves"], context["Q"]
    if model.R.ndim == 2:  # `y_std` would give it an axis of runs
        del context["R"]
    return row._replace(context=context)
