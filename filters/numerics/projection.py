"""The nearest point of a polytope, for every run at once.

Where shapes say `runs`, there may be several axes, as long as all tensors have as many.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.numerics import linalg
from filterbench.plants.numerics.channels import align
from filterbench.plants.numerics.loops import repeat


class Polytope(NamedTuple):
    """A polytope holds the points x with normals x <= limits."""

    normals: Tensor  # (constraints, states, 1 or runs)
    limits: Tensor  # (constraints, 1 or runs)

    def excess(self, x: Tensor) -> Tensor:
        """Return how far `x`, `(states, runs)`, violates each constraint, `(constraints, runs)`."""
        return linalg.matvec(self.normals, x) - self.limits


def project(
    z: Tensor, cov: Tensor, region: Polytope, pivots: int | None = None
) -> tuple[Tensor, Tensor]:
    """Return the point of `region` nearest to `z` in the metric cov^-1, and the multipliers.

    This is the dual method of Goldfarb and Idnani (1983) on a tableau. It never inverts `cov`, so
    that may be singular. Each pivot adds or drops one constraint, and a run that has arrived
    sits out the rest. One that has not after `pivots` is left outside the region.
    """
    count = len(region.limits)
    reach = linalg.matmul(region.normals, cov)
    coupling = linalg.matmul(reach, linalg.transpose(region.normals))
    variance = linalg.diagonal(coupling)
    scale = torch.where(variance > 0, torch.where(variance > 0, variance, 1).rsqrt(), 0)

    # Row i of `values` is constraint i's multiplier if it is active, or else its slack.
    values = -region.excess(z) * scale
    tableau = coupling * scale * scale[:, None]
    active = entering = torch.zeros_like(values)
    state = values, tableau.expand(count, *values.shape), active, entering
    values, _, active, _ = repeat(
        _pivot, state, pivots or enough_pivots(count, len(z)), _is_outside
    )
    multipliers = active * values * scale
    return z - linalg.matvec(linalg.transpose(reach), multipliers), multipliers


def enough_pivots(constraints: int, states: int) -> int:
    """Return enough for all but a few, nearly singular, of 20,000 random problems of each size."""
    active = min(constraints, states)
    detours = (active + 1) // 2 if active > 2 else 0
    return active + detours + 2 * (constraints - active)


def _is_outside(values: Tensor, tableau: Tensor, active: Tensor, entering: Tensor) -> Tensor:
    return entering - values * (1 - active) > _tolerance(values)


def _tolerance(values: Tensor) -> float:
    return torch.finfo(values.dtype).eps ** 0.75


def _pivot(
    values: Tensor, tableau: Tensor, active: Tensor, entering: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Add or drop a constraint. `active` and `entering` are `(constraints, runs)`, of 0 and 1."""
    tolerance = _tolerance(values)
    slack = values * (1 - active) * (1 - entering.sum(0))
    entering = entering + _least(slack, below=-tolerance)

    # Raise the entering multiplier until its constraint is met or an active one falls to zero.
    rate = linalg.matvec(tableau, entering)
    blocks = rate * (entering - active) > tolerance
    chosen = _least(
        torch.where(blocks, -values / torch.where(blocks, rate, 1), torch.inf), torch.inf
    )

    # Swap the chosen constraint's slack and multiplier. The tableau stays symmetric but for signs.
    column = linalg.matvec(tableau, chosen)
    moves = chosen.sum(0)
    inverse = moves / ((column * chosen).sum(0) + (1 - moves))
    sign = 1 - 2 * active
    row = (column * sign * (sign * chosen).sum(0) - chosen) * inverse
    column = column + chosen
    values = values - column * ((values * chosen).sum(0) * inverse)
    return values, tableau - column[:, None] * row, active + sign * chosen, entering * (1 - chosen)


def _least(scores: Tensor, below: float) -> Tensor:
    """Mark each run's first least score with a one, if it is `below`. Unrolled, it is one loop."""
    least, place = torch.full_like(scores[0], below), torch.full_like(scores[0], -1)
    for index, score in enumerate(scores):
        better = score < least
        least, place = torch.where(better, score, least), torch.where(better, index, place)
    order = torch.arange(len(scores), dtype=scores.dtype, device=scores.device)
    return torch.relu(1 - (align(order, scores.ndim) - place).abs())
