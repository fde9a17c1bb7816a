"""Jacobians of the user's physics, for every run at once."""

from collections.abc import Callable

import torch
from torch import Tensor

from filterbench.filters.kernels import linalg
from filterbench.plants.loops import across
from filterbench.plants.plant import Plant


def linearise(function: Callable[[Tensor], Tensor], point: Tensor) -> tuple[Tensor, Tensor]:
    """Return `function(point)`, `(m, ..., runs)`, and its Jacobian `(m, n, ..., runs)`.

    Reverse mode, because forward mode costs a hundred times more when not compiled.
    """
    value, pull_back = torch.func.vjp(function, point)[:2]
    directions = linalg.identity(len(value), value, value.ndim + 1).expand(-1, *value.shape)
    return value, torch.func.vmap(pull_back)(directions)[0]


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
