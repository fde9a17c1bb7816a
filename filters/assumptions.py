"""A model's prior and noises, in the shapes that filters work with."""

from torch import Tensor

from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant


def prior(model: Plant, runs: int) -> Gaussian:
    mean, cov = with_run_axis(model.x0, 1), with_run_axis(model.P0, 2)
    return Gaussian(mean.expand(-1, runs), cov.expand(-1, -1, runs))


def process_noise(model: Plant) -> Tensor:
    """Return Q as `(n, n, 1 or runs)`."""
    return with_run_axis(model.Q, 2)


def sensor_noise(model: Plant) -> Tensor:
    """Return R as `(outputs, outputs, 1 or runs)`."""
    return with_run_axis(model.R, 2)
