"""Updates that linearise the sensor relinearise, about their own result."""

from dataclasses import dataclass, field

from torch import Tensor

from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.kalman import outliers
from filterbench.filters.kalman.correction import correct
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.linalg import matvec
from filterbench.plants.checks import as_count
from filterbench.plants.numerics.loops import iterate
from filterbench.plants.plant import Plant


@declare(smoothing=False)
@dataclass(frozen=True)
class IteratedFilter(GaussianFilter):
    """From (x, P) = (x⁻, P⁻), each of `iterations` passes fits y = c + H (state - x) + noise(V):

    S = H P⁻ H' + R + V,  K = P⁻ H' S^-1,  x <- x⁻ + K (y - c - H (x⁻ - x)),  P <- P⁻ - K S K'.

    The innovation, and the weights of `robust`, are those of the first pass. Passes are not damped,
    so they may cycle where the posterior has two peaks.
    """

    iterations: int = field(default=5, kw_only=True)

    def check(self, model: Plant) -> None:
        super().check(model)
        as_count("iterations", self.iterations)

    def update(self, model: Plant, belief: Gaussian, y: Tensor) -> tuple[Gaussian, Estimate]:
        if model.sensed_states is not None:  # such a sensor is linear already
            return super().update(model, belief, y)
        first = self.sensor(model, belief)
        inflation = outliers.variance_inflation(self._outlier_weighting, model, belief, first, y)
        correction = correct(model, belief, first, y, inflation)

        def relinearise(latest: Gaussian) -> Gaussian:
            sensor = self.sensor(model, latest)
            predicted = sensor.predicted + matvec(sensor.jacobian, belief.mean - latest.mean)
            return correct(
                model, belief, sensor._replace(predicted=predicted), y, inflation
            ).posterior

        last = iterate(relinearise, correction.posterior, int(self.iterations) - 1)
        return self._state_and_estimate(
            model, correction._replace(posterior=last), first, y, inflation
        )
