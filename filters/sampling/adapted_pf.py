"""The fully adapted auxiliary particle filter."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters.assumptions import prior
from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.ekf import EKF
from filterbench.filters.likelihood import compare
from filterbench.filters.numerics import ensembles, resampling
from filterbench.filters.numerics.gaussian import (
    Gaussian,
    Linearisation,
    assess,
    condition_with_gain,
)
from filterbench.filters.numerics.linalg import matvec
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.numerics.sigma_points import mixture_moments
from filterbench.filters.sampling.pf import PF, ParticleSet, even_weights
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of, state_space


@declare(needs_jacobians=True, disturbances=False, modes=False)
@dataclass(frozen=True)
class AdaptedPF(PF):
    """This filter weighs its particles before it moves them (Pitt and Shephard, 1999). With c =
    f(X, u, 0),

    W <- W N(y; h(c), H Q H' + R), and the particles are resampled now, if that is due. Then X is
    drawn from the Kalman update of N(c, Q) with y, and W <- W N(y; h(X), R) / N(y; h(c) +
    H (X - c), R), which is 1 for a linear sensor. A reading at a sensor's limit counts in that last
    factor alone. At row 0, x0 and P0 stand for c and Q.
    """

    def footprint(self, model: Plant) -> int:
        return super().footprint(model) * (1 if model.sensed_states else len(model.states))

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[ParticleSet, Estimate]:
        mean, cov = prior(model, y.shape[-1])
        centres = mean[:, None].expand(-1, int(self.particles), -1)
        return self._adapt(model, ParticleSet(centres, None, *even_weights(centres), key), cov, y)

    def step(
        self, model: Plant, state: ParticleSet, u: Tensor, y: Tensor
    ) -> tuple[ParticleSet, Estimate]:
        centres = state._replace(x=model.advance(state.x, u))
        return self._adapt(model, centres, self._scaled_process_noise(model), y)

    def _adapt(
        self, model: Plant, centres: ParticleSet, cov: Tensor, y: Tensor
    ) -> tuple[ParticleSet, Estimate]:
        """Update the Gaussians about `centres`, all of covariance `cov`, with `y`."""
        exact, cov = sensors_of(model).within_limits(y)[:, None], cov[:, :, None]
        sensor = _linearise_sensor(
            model, Gaussian(centres.x, cov), self._scaled_sensor_noise(model)
        )
        centres, forecast, first_loglik = _look_ahead(model, centres, sensor.carry(cov), exact)
        particles = self._draw(model, self._resample(centres, state_space(model)), cov, exact)
        particles, estimate = self._weigh(model, particles, y)
        assert estimate.innovation is not None
        loglik = first_loglik + estimate.innovation.loglik
        return particles, estimate._replace(
            predicted=forecast.mean,
            innovation=compare(model, *forecast, y)._replace(loglik=loglik),
            diagnostics={"effective_particles": 1 / centres.weights.square().sum(0)},
        )

    def _draw(self, model: Plant, centres: ParticleSet, cov: Tensor, y: Tensor) -> ParticleSet:
        """Move each particle, and divide its weight by its linearised likelihood."""
        belief, space = Gaussian(centres.x, cov), sensors_of(model).space
        sensor = _linearise_sensor(model, belief, self._scaled_sensor_noise(model))
        proposal, *_ = condition_with_gain(belief, sensor, y, space)
        key, spread = ensembles.noise(centres.key, proposal.cov, int(self.particles))
        x = proposal.mean + spread
        assumed = sensor.predicted + matvec(sensor.jacobian, x - centres.x)
        log_weights = centres.log_weights - assess(assumed, sensor.noise, y, space)[2].loglik
        return centres._replace(x=state_space(model).wrap(x), log_weights=log_weights, key=key)


def _linearise_sensor(model: Plant, beliefs: Gaussian, noise: Tensor) -> Linearisation:
    return EKF().sensor(model, beliefs)._replace(noise=noise[:, :, None])


def _look_ahead(
    model: Plant, centres: ParticleSet, forecasts: Gaussian, y: Tensor
) -> tuple[ParticleSet, Gaussian, Tensor]:
    """Return the reweighted centres, the belief about `y`, and the log of the weights' sum."""
    loglik = assess(*forecasts, y, sensors_of(model).space)[2].loglik
    # A particle that has left the physics loses its weight, and must not poison the sums.
    alive = sum([*centres.x, *forecasts.mean, forecasts.cov.sum((0, 1))], loglik).abs() < math.inf
    before = torch.where(alive, centres.weights, 0)
    forecasts = Gaussian(*(torch.where(alive, part, 0) for part in forecasts))
    forecast = mixture_moments(forecasts, before * (1 / before.sum(0)), sensors_of(model).space)
    log_weights = torch.where(alive, centres.log_weights + loglik, -math.inf)
    weights, total = resampling.normalise(log_weights)
    x = torch.where(alive, centres.x, 0)
    return ParticleSet(x, None, log_weights - total, weights, centres.key), forecast, total
