"""The literal reading of equation 27 of Cadini, Avram and Zio, for their study alone."""

from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters import Estimate, HybridPF
from filterbench.filters.sampling.pf import Cloud
from filterbench.plants import Plant


@dataclass(frozen=True)
class HeaviestParticle(HybridPF):
    """The mode is that of the one heaviest particle."""

    def _weigh(self, model: Plant, cloud: Cloud, y: Tensor) -> tuple[Cloud, Estimate]:
        cloud, estimate = super()._weigh(model, cloud, y)
        assert cloud.mode is not None
        mode = torch.where(cloud.weights == cloud.weights.amax(0), cloud.mode, 0).amax(0)
        return cloud, estimate._replace(mode=mode)
