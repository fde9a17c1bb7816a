"""The unscented Kalman filter."""

from dataclasses import dataclass

from torch import Tensor

from filterbench.filters.kalman.sigma_point_filter import SigmaPointFilter
from filterbench.filters.numerics.sigma_points import Rule, unscented_rule
from filterbench.plants.checks import as_flag, as_number
from filterbench.plants.plant import Plant


@dataclass(frozen=True)
class UKF(SigmaPointFilter):
    """X = x and x ± sqrt(c P), with c = alpha² (L + kappa) (Julier and Uhlmann, 2004).

    Outer points weigh 1 / 2c. The centre has the rest, and 1 - alpha² + beta more in P.
    The defaults keep every weight positive. The often quoted alpha = 0.001 gives weights
    of a million, which float32 cannot bear. With `augment`, L counts the state, the process
    noise and the sensor noise, even where they are additive.
    """

    alpha: float = 1.0
    beta: float = 0.0
    kappa: float = 1.0
    augment: bool = False

    def check(self, model: Plant) -> None:
        super().check(model)
        as_number("alpha", self.alpha, above=0)
        as_number("beta", self.beta)
        as_number("kappa", self.kappa, above=-len(model.states))
        as_flag("augment", self.augment)

    def rule(self, size: int, like: Tensor) -> Rule:
        return unscented_rule(size, self.alpha, self.beta, self.kappa, like)

    def joint_rule(self, model: Plant, like: Tensor) -> Rule:
        if not self.augment:
            return super().joint_rule(model, like)
        # Points that differ only in sensor noise move as the centre does, so it takes their weight.
        size, kappa = len(model.states) + model.noise_size, self.kappa + len(model.outputs)
        return unscented_rule(size, self.alpha, self.beta, kappa, like)
