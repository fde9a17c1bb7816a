"""Filters that push a few chosen points through the physics instead of differentiating it."""

from abc import abstractmethod
from dataclasses import dataclass

from torch import Tensor

from filterbench.filters.capabilities import declare
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.filters.numerics.gaussian import Gaussian, Linearisation
from filterbench.filters.numerics.linalg import cholesky
from filterbench.filters.numerics.sigma_points import (
    Rule,
    about_centre,
    deviations,
    moments,
    regress,
    with_centre,
)
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of, state_space


@declare(needs_jacobians=False)
@dataclass(frozen=True)
class SigmaPointFilter(GaussianFilter):
    """x <- sum W f(X), and P <- sum W (f(X) - x)(f(X) - x)' + Q, over points X with weights W.

    Points span the state and any disturbances, which then stand in for Q. They are drawn afresh for
    the sensor, where a regression through them gives the H of the Kalman update.
    """

    @abstractmethod
    def rule(self, size: int, like: Tensor) -> Rule:
        """Return the points and weights for `size` dimensions."""

    def joint_rule(self, model: Plant, like: Tensor) -> Rule:
        """Return the rule for the prediction: over the state, then any noise that it carries."""
        return self.rule(len(model.states) + len(model.disturbances), like)

    def _prediction_rule(self, model: Plant, like: Tensor) -> Rule:
        rule = self.joint_rule(model, like)
        return rule if state_space(model).is_flat else with_centre(rule)

    def summarise(self, points: Tensor, rule: Rule) -> Gaussian:
        """Return the belief that the moved points `(states, points, runs)` stand for."""
        return moments(points, rule)

    def predict(self, model: Plant, belief: Gaussian, u: Tensor) -> Gaussian:
        size, space = len(model.states), state_space(model)
        rule = self._prediction_rule(model, belief.mean)
        x = belief.mean[:, None] + deviations(cholesky(belief.cov), rule.offsets[:size])
        if len(rule.offsets) > size:
            w = deviations(cholesky(self.process_noise(model)), rule.offsets[size:])
            return self.summarise(about_centre(model.advance(x, u, w), space), rule)
        mean, cov = self.summarise(about_centre(model.advance(x, u), space), rule)
        return Gaussian(mean, cov + self.process_noise(model))

    def linearise_dynamics(self, model: Plant, belief: Gaussian, u: Tensor) -> Linearisation:
        size, noise = len(model.states), self.process_noise(model)
        rule = self._prediction_rule(model, belief.mean)
        w = deviations(cholesky(noise), rule.offsets[size:]) if len(rule.offsets) > size else None
        rule = rule._replace(offsets=rule.offsets[:size])
        dynamics = regress(lambda x: model.advance(x, u, w), belief, rule, state_space(model))
        return dynamics._replace(noise=dynamics.noise + noise) if w is None else dynamics

    def linearise_sensor(self, model: Plant, belief: Gaussian) -> Linearisation:
        rule = self.rule(len(model.states), belief.mean)
        sensor = regress(model.observe, belief, rule, sensors_of(model).space)
        return sensor._replace(noise=sensor.noise + self._scaled_sensor_noise(model))
