"""The Kalman filter."""

from dataclasses import dataclass

from torch import Tensor

from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.filters.numerics.gaussian import Gaussian, Linearisation
from filterbench.plants.errors import InputError
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant


@dataclass(frozen=True)
class KF(GaussianFilter):
    """x <- A x + B u and P <- A P A' + Q, then the Kalman update with H = C (Kalman, 1960)."""

    def check(self, model: Plant) -> None:
        super().check(model)
        _matrices(model)

    def linearise_dynamics(self, model: Plant, belief: Gaussian, u: Tensor) -> Linearisation:
        a, _ = _matrices(model)
        return Linearisation(model.advance(belief.mean, u), a, self.process_noise(model))

    def linearise_sensor(self, model: Plant, belief: Gaussian) -> Linearisation:
        _, c = _matrices(model)
        return Linearisation(model.observe(belief.mean), c, self._scaled_sensor_noise(model))


def _matrices(model: Plant) -> tuple[Tensor, Tensor]:
    if (matrices := model.linear_form()) is None:
        raise InputError(f"kf needs a linear plant, and {model.name} is not. Use ekf or ukf.")
    return with_run_axis(matrices[0], 2), with_run_axis(matrices[1], 2)
