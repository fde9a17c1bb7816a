"""The bootstrap particle filter."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.assumptions import prior
from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.likelihood import compare
from filterbench.filters.noise_scales import NoiseScales
from filterbench.filters.numerics import ensembles, linalg, random, resampling
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.numerics.sigma_points import weighted_moments
from filterbench.filters.random_filter import RandomFilter
from filterbench.filters.tuning_ranges import TuningRange, tunable_field
from filterbench.plants import markov
from filterbench.plants.checks import as_count, as_number
from filterbench.plants.context import during
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.numerics.space import FLAT, Space
from filterbench.plants.plant import Plant
from filterbench.plants.structure import is_markov, sensors_of, state_space, transition_chances


class ParticleSet(NamedTuple):
    x: Tensor  # (states, particles, runs)
    mode: Tensor | None  # (particles, runs)
    log_weights: Tensor  # (particles, runs), normalised
    weights: Tensor  # their exponentials, kept because two more per particle would show
    key: RandomKey

    def within(self, model: Plant) -> Plant:
        """Return the model with every particle in its own mode."""
        return model if self.mode is None else during(model, mode=self.mode)


@declare(needs_jacobians=False, tracks_modes=True, exact_readings=False)
@dataclass(frozen=True)
class PF(NoiseScales, RandomFilter):
    """X <- f(X, u, w) with w drawn, and W <- W N(y; h(X), R) (Gordon, Salmond and Smith, 1993).

    On a hybrid plant every particle has its own mode. A run is resampled when its effective
    sample size, 1 / sum W², falls below `threshold` times `particles`.
    `regularise` then spreads the copies by that multiple of the optimal Gaussian bandwidth,
    and shrinks them toward their mean so that the covariance stays.
    """

    particles: int = 1000
    resampling: str = "systematic"
    threshold: float = 0.5
    regularise: float = tunable_field(0.0, TuningRange(0, 1))

    def check(self, model: Plant) -> None:
        super().check(model)
        as_count("particles", self.particles)
        if self.resampling not in resampling.SCHEMES:
            raise unknown_name("resampling", self.resampling, resampling.SCHEMES)
        if not 0 <= as_number("threshold", self.threshold) <= 1:
            raise InputError(f"threshold must be from 0 to 1, not {self.threshold}.")
        if self.regularise is not True and self.regularise:
            as_number("regularise", self.regularise, above=0)
        if (linalg.diagonal(linalg.cholesky(self._scaled_sensor_noise(model))) == 0).any():
            raise InputError(f"{self.name} needs noise on every sensor, and plant.R is singular.")

    def footprint(self, model: Plant) -> int:
        return int(self.particles) * (len(model.states) + model.noise_size + 2)

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[ParticleSet, Estimate]:
        key, x = ensembles.sample(key, prior(model, y.shape[-1]), int(self.particles))
        mode = torch.zeros_like(x[0]) + model.mode0 if model.modes else None
        return self._weigh(model, ParticleSet(x, mode, *even_weights(x), key), y)

    def step(
        self, model: Plant, state: ParticleSet, u: Tensor, y: Tensor
    ) -> tuple[ParticleSet, Estimate]:
        particles = self._resample(state, state_space(model))
        key, w = ensembles.noise(
            particles.key, self._scaled_process_noise(model), int(self.particles)
        )
        x = state_space(model).wrap(particles.within(model).advance(particles.x, u, w))
        mode = None if particles.mode is None else particles.within(model).switch(x)
        if mode is not None and is_markov(model):
            key, draws = random.uniform(key, len(mode))
            mode = markov.draw(transition_chances(model), model.modes, mode, draws)
        return self._weigh(model, particles._replace(x=x, mode=mode, key=key), y)

    def summarise(self, model: Plant, particles: ParticleSet, likeliest: Tensor | None) -> Gaussian:
        return weighted_moments(particles.x, particles.weights, state_space(model))

    def _resample(self, particles: ParticleSet, space: Space = FLAT) -> ParticleSet:
        weights = particles.weights
        key, ancestors = resampling.resample(self.resampling, particles.key, weights)
        count, (log_renewed, renewed) = len(weights), even_weights(particles.x)
        due = 1 / weights.square().sum(0) < self.threshold * count
        if self.threshold < 1:
            ancestors = torch.where(due, ancestors, torch.arange(count, device=due.device)[:, None])
            log_renewed = torch.where(due, log_renewed, particles.log_weights)
            renewed = torch.where(due, renewed, weights)
        x = particles.x.gather(1, ancestors.expand_as(particles.x))
        if isinstance(self.regularise, Tensor) or self.regularise:
            optimal = x.new_full((), (4 / (count * (len(x) + 2))) ** (1 / (len(x) + 4)))
            width = (self.regularise * optimal).clamp(max=1)
            mean, cov = weighted_moments(particles.x, weights, space)
            key, centres = ensembles.sample(key, Gaussian(mean, cov), count)
            shrunk = (1 - width**2).sqrt() * space.subtract(x, mean[:, None])
            x = torch.where(due, mean[:, None] + shrunk + width * (centres - mean[:, None]), x)
        mode = None if particles.mode is None else particles.mode.gather(0, ancestors)
        return ParticleSet(x, mode, log_renewed, renewed, key)

    def _weigh(
        self, model: Plant, particles: ParticleSet, y: Tensor
    ) -> tuple[ParticleSet, Estimate]:
        outputs = particles.within(model).observe(particles.x)
        # A particle that has left the physics loses its weight, and must not poison the sums.
        alive = sum([*particles.x[1:], *outputs], particles.x[0]).abs() < math.inf
        x, outputs = torch.where(alive, particles.x, 0), torch.where(alive, outputs, 0)
        before = torch.where(alive, particles.log_weights, -math.inf)

        noise = self._scaled_sensor_noise(model)
        surviving = torch.where(alive, particles.weights, 0)
        shares = surviving * (1 / surviving.sum(0))
        predicted, spread = weighted_moments(outputs, shares, sensors_of(model).space)
        innovation = compare(model, predicted, spread + noise, y)
        after = before + compare(model, outputs, noise, y).loglik
        weights, loglik = resampling.normalise(after)
        particles = particles._replace(x=x, log_weights=after - loglik, weights=weights)

        mode = probabilities = None
        if particles.mode is not None:
            totals = [torch.where(particles.mode == m, weights, 0).sum(0) for m in model.modes]
            probabilities = torch.stack(totals)
            mode = markov.likeliest(model.modes, probabilities)
        estimate = Estimate(
            *self.summarise(model, particles, mode),
            predicted,
            innovation._replace(loglik=loglik),
            mode,
            probabilities,
            diagnostics={"effective_particles": 1 / weights.square().sum(0)},
        )
        return particles, estimate


def even_weights(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return the logs of equal weights for the particles `x`, and those weights."""
    count = x.shape[1]
    return torch.full_like(x[0], -math.log(count)), torch.full_like(x[0], 1 / count)
