"""The Rao-Blackwellised particle filter."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.mixture_filter import Mixture, MixtureFilter
from filterbench.filters.numerics import linalg, resampling
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.random_filter import RandomFilter
from filterbench.plants.checks import as_count
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant


class Particles(NamedTuple):
    """These particles all have the same weight."""

    beliefs: Gaussian  # whose mean is (states, particles, runs)
    mode: Tensor  # (particles, runs)
    key: RandomKey


@dataclass(frozen=True)
class RBPF(MixtureFilter, RandomFilter):
    """Each particle is a path of modes, with an EKF for the state along it (Doucet, de Freitas,
    Murphy and Russell, 2000).

    A particle in mode i has a child in every mode j, of weight T[i, j] N(e; 0, S). The estimate is
    the moments of them all, and `particles` of them go on, picked by systematic resampling
    (Fearnhead and Clifford, 2003). They are lined up by mode and then by parent: the other way
    round, like parents would all pick the same mode.
    """

    particles: int = 100

    def _parts(self, model: Plant) -> int:
        return int(self.particles)

    def check(self, model: Plant) -> None:
        as_count("particles", self.particles)
        super().check(model)

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[Particles, Estimate]:
        beliefs, estimate = self._open(model, y)
        return Particles(beliefs, torch.zeros_like(beliefs.mean[0]) + model.mode0, key), estimate

    def step(
        self, model: Plant, state: Particles, u: Tensor, y: Tensor
    ) -> tuple[Particles, Estimate]:
        count = int(self.particles)
        parents = Mixture(state.beliefs, torch.full_like(state.mode, -math.log(count)))
        children, _, estimate = self._branch(model, parents, state.mode, u, y)
        weights = [child.log_weights.exp() for child in children]
        key, groups, parent = resampling.resample_groups(state.key, weights)

        def picked(*by_mode: Tensor) -> Tensor:
            first, *others = (part.gather(-2, parent.expand_as(part)) for part in by_mode)
            for group, other in enumerate(others, 1):
                first = torch.where(groups == group, other, first)
            return first

        labelled = [
            (child.parts, torch.full_like(state.mode, label))
            for child, label in zip(children, model.modes, strict=True)
        ]
        (mean, cov), mode = pytrees.map_tensors(picked, *labelled)
        return Particles(Gaussian(mean, linalg.symmetrise(cov)), mode, key), estimate
