"""Take Jacobians of the user's physics, for every run at once."""

import torch
from torch import Tensor

from filterbench.filters.numerics import linalg
from filterbench.plants.numerics.channels import align
from filterbench.plants.numerics.jacobians import linearise
from filterbench.plants.numerics.loops import across, pointwise
from filterbench.plants.plant import Plant

__all__ = ["linearise", "linearise_step"]


def linearise_step(
    model: Plant, x: Tensor, u: Tensor, w: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Return the next state, and its Jacobian in the state and then the disturbances.

    `x` is `(states, ..., runs)`, and the disturbances `w` are zero if left out. The integrator's
    substeps are differentiated side by side and chained afterwards, which takes a fraction of
    the operations of differentiating through them in turn.
    """
    part, count = model.subdivide()
    size, w = len(x), w if model.disturbances else None
    path, advance = [x], pointwise(lambda z: part.advance(z, u, w))
    for _ in range(count - 1):
        path.append(advance(path[-1]))
    held = x.new_zeros(len(model.disturbances), *x.shape[1:]) if w is None else w
    starts = torch.stack([torch.cat([point, held]) for point in path], dim=1)
    ends, jacobians = linearise(
        lambda z: part.advance(z[:size], u, z[size:] if model.disturbances else None),
        across(starts, 1) if x.ndim == 2 else starts,  # particles have the loop already
    )
    is_disturbance = align(torch.arange(len(starts), device=x.device) >= size, x.ndim)
    jacobian, *later = jacobians.unbind(2)
    for piece in later:
        jacobian = linalg.matmul(piece[:, :size], jacobian) + torch.where(is_disturbance, piece, 0)
    return ends[:, -1], jacobian
