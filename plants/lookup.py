"""A curve given as a table."""

import copy
from typing import Any, Self

import torch
from torch import Tensor

from filterbench.plants import checks
from filterbench.plants.errors import InputError

_SHORT = 12  # segments, up to which a kernel compares with each quicker than it searches


class Lookup:
    """Straight lines through `(points, values)`. Beyond the ends, the end segments continue.

    Make it a class attribute of a plant, and call it on a signal, as in `self.curve(x[0])`.
    """

    def __init__(self, points: Any, values: Any) -> None:
        points = checks.as_tensor("The points of a Lookup", points)
        if points.ndim != 1 or len(points) < 2:
            raise InputError(f"A Lookup needs a list of two points or more, not {points.tolist()}.")
        points = checks.as_array("The points of a Lookup", points, (len(points),))
        values = checks.as_array("The values of a Lookup", values, (len(points),))
        if falls := (points.diff() <= 0).nonzero().flatten().tolist():
            before, after = points[falls[0] : falls[0] + 2].tolist()
            raise InputError(f"The points of a Lookup must rise, but {after:g} follows {before:g}.")
        self._segments = torch.stack([points[:-1], values[:-1], values.diff() / points.diff()])

    def __call__(self, x: Tensor | float) -> Tensor:
        """Return the curve at `x`, in its shape. At a point, the slope is that to its right."""
        if not (isinstance(x, Tensor) and x.is_floating_point()):
            x = self._segments.new_zeros(()) + x
        segments = self._segments.to(x)
        start, value, slope = (_compared if segments.shape[1] <= _SHORT else _searched)(segments, x)
        return value + slope * (x - start)

    def to(self, device: torch.device | str, dtype: torch.dtype) -> Self:
        """Return a copy that is on `device`, so that no call has to move the table there."""
        moved = copy.copy(self)
        moved._segments = self._segments.to(device, dtype)
        return moved


def _compared(segments: Tensor, x: Tensor) -> Tensor:
    chosen, *later = segments[(..., *[None] * x.ndim)].unbind(1)
    for segment in later:
        chosen = torch.where(x >= segment[0], segment, chosen)
    return chosen


def _searched(segments: Tensor, x: Tensor) -> Tensor:
    return segments[:, torch.searchsorted(segments[0, 1:], x.detach().contiguous(), right=True)]
