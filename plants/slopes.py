"""Exact Jacobians of the physics, for every run at once."""

from collections.abc import Callable

import torch
from torch import Tensor


def linearise(function: Callable[[Tensor], Tensor], point: Tensor) -> tuple[Tensor, Tensor]:
    """Return `function(point)`, `(m, ..., runs)`, and its Jacobian `(m, n, ..., runs)`.

    Reverse mode, because forward mode costs a hundred times more when not compiled.
    """
    value, pull_back = torch.func.vjp(function, point)[:2]
    identity = torch.eye(len(value), dtype=value.dtype, device=value.device)
    directions = identity[(..., *[None] * (value.ndim - 1))].expand(-1, *value.shape)
    return value, torch.func.vmap(pull_back)(directions)[0]
