"""The mode-estimating particle filter of Cadini, Avram and Zio."""

from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.sigma_points import weighted_moments
from filterbench.filters.sampling.pf import PF, ParticleSet
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant
from filterbench.plants.structure import state_space


@dataclass(frozen=True)
class HybridPF(PF):
    """The estimate is the mode m that maximises sum W [M = m], and its particles' moments."""

    threshold: float = 1.0

    def check(self, model: Plant) -> None:
        if not model.modes:
            raise InputError(f"hybrid_pf needs a plant with modes, and {model.name} has none.")
        super().check(model)

    def summarise(self, model: Plant, particles: ParticleSet, likeliest: Tensor | None) -> Gaussian:
        assert particles.mode is not None
        assert likeliest is not None
        own = torch.where(particles.mode == likeliest, particles.weights, 0)
        return weighted_moments(particles.x, own * (1 / own.sum(0)), state_space(model))
