"""Linear ARX predictors, learned sample by sample (Izzeldin, 2009, section 4.3)."""

from dataclasses import dataclass
from typing import Self

from torch import Tensor

from filterbench.filters.filter import with_field
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.numerics.recursive import WeightFit
from filterbench.filters.predictors.predictor import Predictor
from filterbench.plants.plant import Plant

_DIFFUSE = 1e3


@dataclass(frozen=True, kw_only=True)
class RLS(Predictor):
    """Recursive least squares for y = w' r, with r the regressors. The weights w start at one.

    K = P r / (lambda R + r' P r), w <- w + K (y - w' r), and P <- (P - K r' P) / lambda.
    """

    forgetting: float = 0.9999

    def for_warming(self) -> Self:
        """The report's P = I steadies the first predictions, but biases the fit for long after."""
        return with_field(self, "variance", self.variance or _DIFFUSE)

    def initial_weights(self, model: Plant, y: Tensor, key: RandomKey) -> WeightFit:
        return WeightFit.of(y.new_ones(self.regressor_count(model), *y.shape), self.first_variance)

    def forecast(self, fit: WeightFit, regressors: Tensor) -> Tensor:
        return (fit.weights * regressors).sum(0)

    def learn(self, fit: WeightFit, regressors: Tensor, y: Tensor) -> WeightFit:
        return self.update_weights(fit, regressors, y - self.forecast(fit, regressors))


@dataclass(frozen=True, kw_only=True)
class RKF(RLS):
    """A Kalman filter for the weights: RLS with P <- P - K r' P + R1 I, where R1 is `drift`."""

    forgetting: float = 1.0
    noise: float = 3.1506
