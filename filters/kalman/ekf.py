"""The extended Kalman filter."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.filters.numerics.delays import fill_missing
from filterbench.filters.numerics.gaussian import Gaussian, Linearisation
from filterbench.filters.numerics.jacobian import linearise, linearise_step
from filterbench.filters.numerics.linalg import matvec, sandwich
from filterbench.plants.checks import as_flag
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant
from filterbench.plants.structure import state_space


@declare(lambda ekf: {"fit": False, "smoothing": False} if ekf.linearise_once else {})
@dataclass(frozen=True)
class EKF(GaussianFilter):
    """x <- f(x, u) and P <- A P A' + G Q G', then the Kalman update with H = dh/dx.

    A and G are the Jacobians of the whole discrete step f in x and w. With `linearise_once`, the
    model is replaced by its tangent at x0 and the first input, as in Parlos et al. (2002).
    """

    linearise_once: bool = False

    def check(self, model: Plant) -> None:
        super().check(model)
        as_flag(f"{self.name}.linearise_once", self.linearise_once)

    def start(self, model: Plant, y: Tensor) -> tuple[Any, Estimate]:
        belief, estimate = super().start(model, y)
        if not self.linearise_once:
            return belief, estimate
        return (belief, y.new_full((len(model.inputs), y.shape[-1]), torch.nan)), estimate

    def step(self, model: Plant, state: Any, u: Tensor, y: Tensor) -> tuple[Any, Estimate]:
        if not self.linearise_once:
            return super().step(model, state, u, y)
        first_input = fill_missing(state[1], u)
        predicted = self._along_tangent(model, state[0], first_input, u)
        belief, estimate = self.update(model, predicted, y)
        return (belief, first_input), estimate

    def linearise_dynamics(self, model: Plant, belief: Gaussian, u: Tensor) -> Linearisation:
        return _dynamics(model, *linearise_step(model, belief.mean, u), self.process_noise(model))

    def linearise_sensor(self, model: Plant, belief: Gaussian) -> Linearisation:
        point = _origin(model, belief) if self.linearise_once else belief.mean
        predicted, jacobian = linearise(model.observe, point)
        if self.linearise_once:
            predicted = predicted + matvec(
                jacobian, state_space(model).subtract(belief.mean, point)
            )
        return Linearisation(predicted, jacobian, self._scaled_sensor_noise(model))

    def _along_tangent(
        self, model: Plant, belief: Gaussian, first_input: Tensor, u: Tensor
    ) -> Gaussian:
        origin = _origin(model, belief)
        zero_noise = origin.new_zeros(len(model.disturbances), origin.shape[-1])
        sizes = [len(origin), len(zero_noise), len(u)]

        def advance(joined: Tensor) -> Tensor:
            x, w, inputs = joined.split(sizes)
            return model.advance(x, inputs, w if model.disturbances else None)

        moved, jacobian = linearise(advance, torch.cat([origin, zero_noise, first_input]))
        away = state_space(model).subtract(belief.mean, origin)
        offset = torch.cat([away, zero_noise, fill_missing(u - first_input, 0.0)])
        mean, jacobian = moved + matvec(jacobian, offset), jacobian[:, : sum(sizes[:2])]
        return _dynamics(model, mean, jacobian, self.process_noise(model)).carry(belief.cov)


def _dynamics(model: Plant, mean: Tensor, jacobian: Tensor, noise: Tensor) -> Linearisation:
    """Split `jacobian`, which is the step's in the state and then in the disturbances."""
    size = len(mean)
    if model.disturbances:
        noise = sandwich(jacobian[:, size:], noise)
    return Linearisation(mean, jacobian[:, :size], noise)


def _origin(model: Plant, belief: Gaussian) -> Tensor:
    return with_run_axis(model.x0, 1).expand_as(belief.mean)
