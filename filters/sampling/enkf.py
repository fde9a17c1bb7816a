"""The ensemble Kalman filter."""

from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters.assumptions import prior
from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.likelihood import compare
from filterbench.filters.noise_scales import NoiseScales
from filterbench.filters.numerics import censoring, ensembles, linalg
from filterbench.filters.numerics.delays import fill_missing
from filterbench.filters.numerics.gaussian import Innovation, assess
from filterbench.filters.numerics.linalg import matmul, transpose
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.random_filter import RandomFilter
from filterbench.filters.tuning_ranges import TuningRange, tunable_field
from filterbench.plants.checks import as_count, as_number
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of, state_space

_INFLATION_WITHOUT_NOISE = 1.06

Ensemble = tuple[Tensor, RandomKey]
"""The members, `(states, members, runs)`, and the key."""


@declare(needs_jacobians=False)
@dataclass(frozen=True)
class EnKF(NoiseScales, RandomFilter):
    """X <- f(X, u, w), then X <- X + K (y + v - h(X)), with K = cov(X, h) (cov(h, h) + R)^-1.

    The perturbations v are centred draws from N(0, R) (Burgers, van Leeuwen and Evensen, 1998).
    `inflation` multiplies the members' deviations after each update. Left out it is 1, or 1.06 on
    a plant with no process noise, where the ensemble would otherwise collapse.
    """

    members: int = 40
    inflation: float | None = tunable_field(None, TuningRange(1, 1.3))

    @property
    def name(self) -> str:
        return "enkf"

    def check(self, model: Plant) -> None:
        super().check(model)
        as_count("members", self.members, 2)
        if self.inflation is not None:
            as_number("inflation", self.inflation, above=0)

    def footprint(self, model: Plant) -> int:
        return int(self.members) * (len(model.states) + len(model.outputs))

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[Ensemble, Estimate]:
        key, x = ensembles.sample(key, prior(model, y.shape[-1]), int(self.members))
        return self._update(model, (x, key), y)

    def step(
        self, model: Plant, state: Ensemble, u: Tensor, y: Tensor
    ) -> tuple[Ensemble, Estimate]:
        x, key = state
        key, w = ensembles.noise(key, self._scaled_process_noise(model), x.shape[1])
        return self._update(model, (model.advance(x, u, w), key), y)

    def _update(self, model: Plant, state: Ensemble, y: Tensor) -> tuple[Ensemble, Estimate]:
        x, key = state
        x = state_space(model).for_averaging(x)
        outputs = sensors_of(model).space.for_averaging(model.observe(x))
        (x, key), innovation = self._assimilate(model, (x, key), outputs, y)
        mean = state_space(model).wrap(x.mean(1))
        deviations = _centred(x) * torch.where(innovation.freedom > 0, self._inflation(model), 1)
        estimate = Estimate(mean, _covariance(deviations, deviations), outputs.mean(1), innovation)
        return (mean[:, None] + deviations, key), estimate

    def _assimilate(
        self, model: Plant, state: Ensemble, outputs: Tensor, y: Tensor
    ) -> tuple[Ensemble, Innovation]:
        """Move the members, whose outputs are `(outputs, members, runs)`, towards `y`."""
        (x, key), noise = state, self._scaled_sensor_noise(model)
        predicted, spread = outputs.mean(1), _centred(outputs)
        cov, exact = (
            _covariance(spread, spread) + noise,
            sensors_of(model).within_limits(y),
        )
        error, factor, innovation = assess(predicted, cov, exact, sensors_of(model).space)
        key, perturbations = ensembles.noise(key, noise, x.shape[1])
        innovations = error[:, None] + _centred(perturbations) - spread

        def moved(members: Tensor, cross: Tensor) -> Tensor:
            gain = linalg.gain(factor, cross)
            return members + matmul(gain, innovations)

        x = moved(x, _covariance(spread, _centred(x)))
        if sensors_of(model).limits:
            innovation = compare(model, predicted, cov, y)
            x = _truncated(model, x, moved(outputs - _centred(perturbations), cov), y)
        return (x, key), innovation

    def _inflation(self, model: Plant) -> Tensor:
        noise = self._scaled_process_noise(model).abs().sum((0, 1))
        usual = torch.where(noise > 0, 1, torch.full_like(noise, _INFLATION_WITHOUT_NOISE))
        if self.inflation is None:
            return usual
        # Tuning gives NaN in place of None.
        return fill_missing(torch.zeros_like(noise) + self.inflation, usual)


def _truncated(model: Plant, x: Tensor, readings: Tensor, y: Tensor) -> Tensor:
    """Shift and shrink the members' noisy `readings` to the moments of each tail, and `x` along."""
    members = torch.cat([readings, x])
    for limits in sensors_of(model).limits:
        own = members[limits.output][None]
        cross = _covariance(_centred(members), _centred(own))
        variance = cross[limits.output, 0]
        tail = censoring.tail(y, limits, own[0].mean(0), variance)
        narrowing = (1 - (1 - tail.shrinkage).sqrt()) / torch.where(variance > 0, variance, 1)
        members = members + cross * (tail.shift - narrowing * _centred(own))
    return members[len(y) :]


def _centred(members: Tensor) -> Tensor:
    return members - members.mean(1, keepdim=True)


def _covariance(first: Tensor, second: Tensor) -> Tensor:
    return matmul(first, transpose(second)) / (first.shape[1] - 1)
