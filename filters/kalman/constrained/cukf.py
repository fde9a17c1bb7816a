"""The constrained unscented Kalman filter."""

from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters import feasible
from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.constrained.icukf import ICUKF
from filterbench.filters.numerics.gaussian import Gaussian, condition_with_gain
from filterbench.filters.numerics.linalg import cholesky, matmul
from filterbench.filters.numerics.sigma_points import Rule, moments
from filterbench.plants.plant import Plant
from filterbench.plants.structure import has_own_constraints, sensors_of, state_space


@declare(saturation=False, robust=False, fit=False)
@dataclass(frozen=True)
class CUKF(ICUKF):
    """Every point is updated and projected by itself, so the constraints shape the covariance too.

    In the style of Kottakki, Bhushan and Bhartiya (2016). Each point has its own sensor noise v,
    and moves to the feasible point nearest to X + K (y - v - h(X)).
    """

    def footprint(self, model: Plant) -> int:
        return super().footprint(model) * max(len(model.states) // 2, 1)

    def step(
        self, model: Plant, state: Gaussian, u: Tensor, y: Tensor
    ) -> tuple[Gaussian, Estimate]:
        points, rule = self.propagate(model, state, u)
        prior = moments(points, rule)
        sensor = self.sensor(model, prior)
        (mean, cov), innovation, gain = condition_with_gain(
            prior, sensor, y, sensors_of(model).space
        )
        mean = state_space(model).wrap(mean)

        centred = points - prior.mean[:, None]
        updated = mean[:, None] + centred - matmul(gain, matmul(sensor.jacobian, centred))
        points, rule = self._add_sensor_noise(model, updated, rule, gain, sensor.noise)
        mean, cov = moments(self.nearest(model, points, cov[:, :, None]), rule)
        # The mean of feasible points is feasible unless the region is curved inward.
        curved = has_own_constraints(model)
        mean = self.nearest(model, mean, cov) if curved else feasible.clip(model, mean)
        estimate = Estimate(predicted=sensor.predicted, innovation=innovation)
        return self.report(model, Gaussian(mean, cov), estimate)

    def _add_sensor_noise(
        self, model: Plant, points: Tensor, rule: Rule, gain: Tensor, noise: Tensor
    ) -> tuple[Tensor, Rule]:
        """Split the sensor noise's points off the centre. Without them P would lose K R K'."""
        count = 2 * len(model.outputs)
        spread_squared = len(rule.offsets) + len(model.outputs) + self.kappa
        shift = matmul(gain, cholesky(noise)) * spread_squared**0.5
        points = torch.cat([points, points[:, :1] + shift, points[:, :1] - shift], dim=1)
        each, weights = 0.5 / spread_squared, rule.mean_weights
        split = weights.new_full((count, weights.shape[1]), each)
        weights = torch.cat([weights[:1] - count * each, weights[1:], split])
        return points, Rule(rule.offsets, weights, weights)
