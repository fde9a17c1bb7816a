"""A space says how a plant's states or outputs are subtracted and averaged."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor

_TURN = 2 * math.pi


def wrap_angle(angle: Tensor) -> Tensor:
    """Return the same direction in (-π, π]. An angle that lies there already keeps every bit."""
    return angle - _TURN * ((angle - math.pi) / _TURN).ceil()


class Space(NamedTuple):
    """A space does arithmetic on `(channels, ..., runs)`, of which some channels are angles.

    In a flat space, which has no angles, it costs no more than the plain arithmetic.
    """

    angles: tuple[int, ...] = ()

    @classmethod
    def of(cls, are_angles: Iterable[bool]) -> "Space":
        """Return the space of channels, given whether each one is an angle."""
        return cls(tuple(index for index, is_angle in enumerate(are_angles) if is_angle))

    @property
    def is_flat(self) -> bool:
        return not self.angles

    def wrap(self, point: Tensor) -> Tensor:
        """Return the same point, with its angles in (-π, π]."""
        if not self.angles:
            return point
        rows = enumerate(point)
        return torch.stack([wrap_angle(row) if i in self.angles else row for i, row in rows])

    def add(self, point: Tensor, change: Tensor) -> Tensor:
        """Return the point that `change` leads to from `point`."""
        return self.wrap(point + change)

    def subtract(self, point: Tensor, origin: Tensor) -> Tensor:
        """Return the shortest change that leads from `origin` to `point`."""
        return self.wrap(point - origin)

    def unwrap(self, points: Tensor, reference: Tensor) -> Tensor:
        """Turn `(n, points, runs)` by whole turns, to within π of `reference`, `(n, runs)`."""
        if not self.angles:
            return points
        pairs = enumerate(zip(points, reference, strict=True))
        return torch.stack(
            [r + wrap_angle(row - r) if i in self.angles else row for i, (row, r) in pairs]
        )

    def for_averaging(self, points: Tensor, weights: Tensor | float = 1.0) -> Tensor:
        """Unwrap `(n, points, runs)` about their mean direction, so that a plain mean is right."""

        def unwrapped(row: Tensor) -> Tensor:
            direction = torch.atan2((weights * row.sin()).sum(0), (weights * row.cos()).sum(0))
            return direction + wrap_angle(row - direction)

        if not self.angles:
            return points
        rows = enumerate(points)
        return torch.stack([unwrapped(row) if i in self.angles else row for i, row in rows])


FLAT = Space()
