"""Bounds by a primal-dual interior point method, in the form that a Kalman sweep takes.

Each bound b on a state x has a slack s = d (x - b) and a multiplier z, where d is 1 for a lower
bound and -1 for an upper one. Newton's step toward s z = mu is then what a Kalman filter does with
a reading of x of value b + d (s + mu / z) and variance s / z (Rao, Wright and Rawlings, 1998).
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import Gaussian

_CENTRING, _LEAST_GAP = 0.1, 1e-10
_TO_BOUNDARY = 0.995


class Bound(NamedTuple):
    state: int
    side: int  # 1 for a lower bound, and -1 for an upper one
    limit: Tensor  # (1 or runs,)

    def room(self, x: Tensor) -> Tensor:
        """Return how far inside the bound `x`, `(states, runs)`, lies."""
        return self.side * (x[self.state] - self.limit)


class Pair(NamedTuple):
    """A pair is of one bound at one row. A multiplier of zero has no effect, and stays zero."""

    slack: Tensor  # (runs,)
    multiplier: Tensor  # (runs,)

    @classmethod
    def opening(cls, room: Tensor, deviation: Tensor) -> "Pair":
        """Start at least a deviation inside. A state with no deviation cannot be moved."""
        slack = torch.where(deviation > 0, torch.maximum(room, deviation), 1)
        return cls(slack, torch.where(deviation > 0, 1 / slack, 0))

    def aim(self, gap: Tensor) -> Tensor:
        """Return mu / s, the multiplier that would give the product `gap` at this slack."""
        return torch.where(self.multiplier > 0, gap, 0) * (1 / self.slack)

    def change(self, room: Tensor, gap: Tensor) -> "Pair":
        """Return Newton's step, given the `room` that the sweep left."""
        slack = torch.where(self.multiplier > 0, room - self.slack, 0)
        return Pair(slack, self.aim(gap) - self.multiplier * (1 + slack * (1 / self.slack)))


def next_gap(pairs: Sequence[Pair], like: Tensor) -> Tensor:
    """Return mu, `(runs,)`: a tenth of the mean of s z, and near the end its square, for Newton's
    own pace. But no step can cut a product by more than the way to the boundary allows."""
    zero = torch.zeros_like(like)
    total = sum((pair.slack * pair.multiplier for pair in pairs), zero)
    count = sum((pair.multiplier > 0 for pair in pairs), zero)
    mean = total / count.clamp(min=1)
    return (mean * mean.clamp(1 - _TO_BOUNDARY, _CENTRING)).clamp(min=_LEAST_GAP)


def condition(
    belief: Gaussian, origin: Tensor, bounds: Sequence[Bound], pairs: Sequence[Pair], gap: Tensor
) -> Gaussian:
    """Update a belief about x - `origin` with each bound's reading."""
    mean, cov = belief
    for bound, pair in zip(bounds, pairs, strict=True):
        index, precision = bound.state, pair.multiplier * (1 / pair.slack)
        room = bound.room(origin) + bound.side * mean[index]
        push = bound.side * (pair.multiplier + pair.aim(gap) - precision * room)
        kept = cov[index] * (1 / (1 + precision * cov[index, index]))
        # The state's own row is scaled, since subtracting would cancel once the bound is tight.
        is_own = linalg.identity(len(mean), mean)[index] > 0
        cov = torch.where(is_own, kept[:, None], cov - (precision * kept)[:, None] * cov[index])
        mean, cov = mean + kept * push, linalg.symmetrise(torch.where(is_own[:, None], kept, cov))
    return Gaussian(mean, cov)


def advance(pairs: Sequence[Pair], rooms: Sequence[Tensor], gap: Tensor) -> list[Pair]:
    """Take as much of Newton's step as keeps all of a run's slacks and multipliers positive."""
    changes = [pair.change(room, gap) for pair, room in zip(pairs, rooms, strict=True)]
    falls = (
        fall
        for (s, z), (ds, dz) in zip(pairs, changes, strict=True)
        for fall in (-ds * (1 / s), -dz / torch.where(z > 0, z, 1))
    )
    share = _TO_BOUNDARY / functools.reduce(
        torch.maximum, falls, torch.full_like(gap, _TO_BOUNDARY)
    )
    return [
        Pair(s + share * ds, z + share * dz)
        for (s, z), (ds, dz) in zip(pairs, changes, strict=True)
    ]
