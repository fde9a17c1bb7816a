"""What filters share that hold weighted Gaussians, each in a mode of a Markov chain."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.assumptions import prior, process_noise, sensor_noise
from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.correction import correct
from filterbench.filters.kalman.ekf import EKF
from filterbench.filters.likelihood import compare
from filterbench.filters.noise_scales import NoiseScales
from filterbench.filters.numerics import resampling
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.sigma_points import mixture_moments
from filterbench.plants import markov
from filterbench.plants.context import during
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.numerics.space import Space
from filterbench.plants.plant import Plant
from filterbench.plants.structure import is_markov, sensors_of, state_space, transition_chances


class Mixture(NamedTuple):
    parts: Gaussian  # whose mean is (n, parts, runs)
    log_weights: Tensor  # (parts, runs)

    def merged(self, space: Space) -> tuple[Gaussian, Tensor]:
        """Return the mixture's moments, which are finite even at no weight, and its log weight."""
        is_empty = self.log_weights.amax(0) == -math.inf
        weights, total = resampling.normalise(torch.where(is_empty, 0, self.log_weights))
        return mixture_moments(self.parts, weights, space), torch.where(is_empty, -math.inf, total)


class Branching(NamedTuple):
    """A row's Gaussians. Each parent has a child in every mode, and their weights sum to one."""

    children: list[Mixture]  # those in each mode
    by_mode: Mixture  # the children of each mode, merged
    estimate: Estimate


@declare(tracks_modes=True)
@dataclass(frozen=True)
class MixtureFilter(NoiseScales):
    """Each Gaussian is predicted as by an EKF in its own mode i, and has a child in each mode j.

    That is updated by the sensor of mode j, and weighted by T[i, j] N(e; 0, S). The estimate is the
    moments of all the children. Subclasses differ in how they keep their number from growing.
    """

    @property
    def _ekf(self) -> EKF:
        return EKF(q_scale=self.q_scale, r_scale=self.r_scale)

    @abstractmethod
    def _parts(self, model: Plant) -> int:
        """Return how many Gaussians the filter carries from row to row."""

    def check(self, model: Plant) -> None:
        super().check(model)
        self._ekf.check(model)
        if not is_markov(model):
            raise InputError(
                f"{self.name} needs a plant with `modes` and their `transitions`, "
                f"and {model.name} declares no such chain."
            )

    def footprint(self, model: Plant) -> int:
        return self._parts(model) * len(model.modes) * super().footprint(model)

    def _open(self, model: Plant, y: Tensor) -> tuple[Gaussian, Estimate]:
        """Update the prior in `mode0`, and return a copy of that belief for each of the parts."""
        mode = torch.zeros_like(y[0]) + model.mode0
        belief, estimate = self._ekf.update(during(model, mode=mode), prior(model, y.shape[-1]), y)
        chances = torch.stack([mode == label for label in model.modes]).to(y.dtype)
        copies = pytrees.map_tensors(lambda t: torch.stack([t] * self._parts(model), -2), belief)
        return copies, estimate._replace(mode=mode, mode_probabilities=chances)

    def _branch(
        self, model: Plant, parents: Mixture, mode: Tensor, u: Tensor, y: Tensor
    ) -> Branching:
        """Take a step from `parents`, whose modes are `(parts, runs)`."""
        aligned = during(
            model, Q=process_noise(model)[:, :, None], R=sensor_noise(model)[:, :, None]
        )
        moved = self._ekf.predict(during(aligned, mode=mode), parents.parts, u)
        log_chances = markov.row_of(transition_chances(model).log(), model.modes, mode)
        children, forecasts = list[Mixture](), []
        for label, log_chance in zip(model.modes, log_chances, strict=True):
            if not children or model.sensed_states is None:  # which may depend on the mode
                arrived = during(aligned, mode=torch.full_like(mode, label))
                sensor = self._ekf.sensor(arrived, moved)
                posterior, innovation, _ = correct(arrived, moved, sensor, y[:, None])
            before = parents.log_weights + log_chance
            forecasts.append(Mixture(sensor.carry(moved.cov), before))
            children.append(Mixture(posterior, before + innovation.loglik))

        states, outputs = state_space(model), sensors_of(model).space
        by_mode = _by_mode(children, states)
        (mean, cov), loglik = by_mode.merged(states)
        forecast, _ = _by_mode(forecasts, outputs).merged(outputs)
        chances = (by_mode.log_weights - loglik).exp()
        estimate = Estimate(
            states.wrap(mean),
            cov,
            forecast.mean,
            compare(model, *forecast, y)._replace(loglik=loglik),
            markov.likeliest(model.modes, chances),
            chances,
        )
        *children, by_mode = (Mixture(parts, logs - loglik) for parts, logs in (*children, by_mode))
        return Branching(children, by_mode, estimate)


def _by_mode(mixtures: list[Mixture], space: Space) -> Mixture:
    merged = [mixture.merged(space) for mixture in mixtures]
    return Mixture(*pytrees.map_tensors(lambda *each: torch.stack(each, -2), *merged))
