"""The baseline that every filter must beat."""

from dataclasses import dataclass

from torch import Tensor

from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.sigma_point_filter import SigmaPointFilter
from filterbench.filters.likelihood import compare
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.sigma_points import Rule, scatter, unscented_rule
from filterbench.plants.plant import Plant
from filterbench.plants.structure import state_space


@declare(robust=False, smoothing=False)
@dataclass(frozen=True)
class OpenLoop(SigmaPointFilter):
    """The estimate follows the noise-free model, x <- f(x, u), and is never corrected.

    Sigma points around it carry its uncertainty, so it has a likelihood, and a UKF's cost.
    """

    def rule(self, size: int, like: Tensor) -> Rule:
        return unscented_rule(size, alpha=1, beta=0, kappa=1, like=like)

    def summarise(self, points: Tensor, rule: Rule) -> Gaussian:
        return Gaussian(points[:, 0], scatter(points, points[:, 0], rule.cov_weights))

    def update(self, model: Plant, belief: Gaussian, y: Tensor) -> tuple[Gaussian, Estimate]:
        sensor, predicted = self.sensor(model, belief), model.observe(belief.mean)
        innovation = compare(model, predicted, sensor.carry(belief.cov).cov, y)
        belief = belief._replace(mean=state_space(model).wrap(belief.mean))
        return belief, Estimate(*belief, predicted, innovation)
