"""Work out the steady states and Jacobians of a plant's equations, once, when it is built."""

from collections.abc import Callable

import torch
from torch import Tensor

from filterbench.plants.errors import InputError

Equations = Callable[[Tensor], Tensor]
"""From `(n, ..., points)` to `(m, ..., points)`."""

_NUDGE = 1e-6


def jacobians(equations: Equations, at: Tensor) -> Tensor:
    """Return the Jacobians `(points, m, n)` at `(n, points)`, by centred differences."""
    nudges = _NUDGE * at.abs().clamp(min=1)
    shifts = torch.eye(len(at), dtype=at.dtype)[..., None] * nudges
    rise = equations(at[:, None] + shifts) - equations(at[:, None] - shifts)
    return (rise / (2 * nudges)).permute(2, 0, 1)


def newton(name: str, equations: Equations, guess: Tensor) -> Tensor:
    """Return where the equations of plant `name` are zero, `(n, points)`, by Newton's method."""
    x = guess
    for _ in range(30):
        move = torch.linalg.solve_ex(jacobians(equations, x), equations(x).T)[0].T
        x = x - move
        if (move.abs() <= 1e-10 * x.abs()).all():
            return x
    raise InputError(f"With these settings, no steady state of {name} was found to start from.")
