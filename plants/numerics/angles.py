"""Arithmetic on signals `(channels, ..., runs)` of which the channels `angles` are in radians."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

_TURN = 2 * math.pi


def wrap_angle(angle: Tensor) -> Tensor:
    """Return the same direction in (-π, π]. An angle that lies there already keeps every bit."""
    return angle - _TURN * ((angle - math.pi) / _TURN).ceil()


def wrap(signal: Tensor, angles: Sequence[int]) -> Tensor:
    """Wrap the angles. Applied to a difference, it gives the short way round."""
    if not angles:
        return signal
    return torch.stack([wrap_angle(row) if i in angles else row for i, row in enumerate(signal)])


def unwrap(points: Tensor, reference: Tensor, angles: Sequence[int]) -> Tensor:
    """Turn `(n, points, runs)` by whole turns, to within π of `reference`, `(n, runs)`."""
    if not angles:
        return points
    pairs = enumerate(zip(points, reference, strict=True))
    return torch.stack([r + wrap_angle(row - r) if i in angles else row for i, (row, r) in pairs])


def gathered(points: Tensor, weights: Tensor | float, angles: Sequence[int]) -> Tensor:
    """Unwrap `(n, points, runs)` about their mean direction, so that they can be averaged."""

    def gather(row: Tensor) -> Tensor:
        direction = torch.atan2((weights * row.sin()).sum(0), (weights * row.cos()).sum(0))
        return direction + wrap_angle(row - direction)

    if not angles:
        return points
    return torch.stack([gather(row) if i in angles else row for i, row in enumerate(points)])
