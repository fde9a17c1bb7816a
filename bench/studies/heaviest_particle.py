"""The literal reading of equation 27 of Cadini, Avram and Zio, for their study alone."""

from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters import Estimate, HybridPF
from filterbench.filters.sampling.pf import ParticleSet
from filterbench.plants import Plant


@dataclass(frozen=True)
class HeaviestParticle(HybridPF):
    """The mode is that of the one heaviest particle."""

    def _weigh(
        self, model: Plant, particles: ParticleSet, y: Tensor
    ) -> tuple[ParticleSet, Estimate]:
        particles, estimate = super()._weigh(model, particles, y)
        assert particles.mode is not None
        is_heaviest = particles.weights == particles.weights.amax(0)
        mode = torch.where(is_heaviest, particles.mode, 0).amax(0)
        return particles, estimate._replace(mode=mode)
