"""Jacobians of the user's physics, for every run at once."""

import torch
from torch import Tensor

from filterbench.filters.kernels import linalg
from filterbench.plants.loops import across
from filterbench.plants.plant import Plant
from filterbench.plants.slopes import linearise

__all__ = ["linearise", "linearise_step"]


def linearise_step(model: Plant, x: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
    """Return the noise-free next state, and its Jacobian in the state and then the disturbances.

    The integrator's substeps are differentiated side by side and chained afterwards, which
    takes a fraction of the operations of differentiating through them in turn.
    """
    part, count = model.subdivide()
    size = len(x)
    path = [x]
    for _ in range(count - 1):
        path.append(part.advance(path[-1], u))
    zero_noise = x.new_zeros(len(model.disturbances), count, x.shape[-1])
    ends, jacobians = linearise(
        lambda z: part.advance(z[:size], u, z[size:] if model.disturbances else None),
        across(torch.cat([torch.stack(path, dim=1), zero_noise]), 1),
    )
    is_disturbance = torch.arange(size + len(zero_noise), device=x.device)[:, None] >= size
    jacobian, *later = jacobians.unbind(2)
    for piece in later:
        jacobian = linalg.matmul(piece[:, :size], jacobian) + torch.where(is_disturbance, piece, 0)
    return ends[:, -1], jacobian
