"""The baseline that every filter must beat."""

from dataclasses import dataclass

from torch import Tensor

from filterbench.filters.ekf import EKF
from filterbench.filters.filter import Estimate
from filterbench.filters.kernels.gaussian import Gaussian, assess
from filterbench.filters.kernels.linalg import sandwich
from filterbench.plants.plant import Plant


@dataclass(frozen=True)
class OpenLoop(EKF):
    """The noise-free model, never corrected, with its uncertainty carried as in the EKF."""

    def update(self, model: Plant, belief: Gaussian, y: Tensor) -> tuple[Gaussian, Estimate]:
        sensor = self.sensor(model, belief)
        spread = sandwich(sensor.slope, belief.cov) + sensor.noise
        *_, innovation = assess(sensor.predicted, spread, y)
        return belief, Estimate(*belief, sensor.predicted, innovation)
