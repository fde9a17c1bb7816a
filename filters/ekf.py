"""The extended Kalman filter."""

from dataclasses import dataclass

from torch import Tensor

from filterbench.filters.gaussian_filter import GaussianFilter, sensor_noise
from filterbench.filters.kernels.gaussian import Gaussian, LinearSensor
from filterbench.filters.kernels.jacobian import linearise, linearise_step
from filterbench.filters.kernels.linalg import sandwich
from filterbench.plants.plant import Plant


@dataclass(frozen=True)
class EKF(GaussianFilter):
    """P <- A P A' + G Q G', with A and G the Jacobians of the whole discrete step in x and w."""

    def predict(self, model: Plant, belief: Gaussian, u: Tensor) -> Gaussian:
        mean, slope = linearise_step(model, belief.mean, u)
        size, noise = len(mean), self.process_noise(model)
        if model.disturbances:
            noise = sandwich(slope[:, size:], noise)
        return Gaussian(mean, sandwich(slope[:, :size], belief.cov) + noise)

    def linearise_sensor(self, model: Plant, belief: Gaussian) -> LinearSensor:
        predicted, slope = linearise(model.observe, belief.mean)
        return LinearSensor(predicted, slope, sensor_noise(model))
