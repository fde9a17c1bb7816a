"""What a plant's sensors show: an angle wraps, and a sensor that saturates stops at its limit."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.plants.errors import InputError
from filterbench.plants.numerics.space import FLAT, Space
from filterbench.plants.variables import Output


class Limits(NamedTuple):
    """The range of a sensor that saturates. An open end is infinite."""

    output: int
    low: float
    high: float


class Sensors(NamedTuple):
    """How a plant's outputs `(outputs, ..., runs)` become readings."""

    space: Space = FLAT
    limits: tuple[Limits, ...] = ()
    """The range of each sensor that saturates."""
    has_feedthrough: bool = False
    """Whether the outputs answer to the inputs of their own row."""

    @classmethod
    def of(cls, outputs: Sequence[Output], has_feedthrough: bool) -> "Sensors":
        """Return the sensors that `outputs` describe."""
        limits: list[Limits] = []
        for index, output in enumerate(outputs):
            low, high = output.saturation
            if low is None and high is None:
                continue
            if output.angle:
                raise InputError(f"{output} cannot both wrap, as an angle, and saturate.")
            ends = -math.inf if low is None else low, math.inf if high is None else high
            limits.append(Limits(index, *ends))
        return cls(Space.of(each.angle for each in outputs), tuple(limits), has_feedthrough)

    def read(self, outputs: Tensor) -> Tensor:
        """Return what the sensors show for `outputs`, whose noise has been added."""
        return self.space.wrap(self._clipped(outputs))

    def error(self, y: Tensor, predicted: Tensor) -> Tensor:
        """Return how far the readings `y` are from what the sensors show for `predicted`."""
        return self.space.subtract(self._clipped(y), self._clipped(predicted))

    def within_limits(self, y: Tensor) -> Tensor:
        """Return `y`, with the readings at or past a limit as missing."""
        if not self.limits:
            return y
        rows = list(y)
        for output, low, high in self.limits:
            rows[output] = torch.where((y[output] > low) & (y[output] < high), y[output], torch.nan)
        return torch.stack(rows)

    def _clipped(self, outputs: Tensor) -> Tensor:
        if not self.limits:
            return outputs
        rows = list(outputs)
        for output, low, high in self.limits:
            rows[output] = rows[output].clamp(low, high)
        return torch.stack(rows)


def needs_inputs(measure: Callable[..., Any]) -> bool:
    """Return whether a plant's bound `measure` must be given `u` as well as `x`."""
    try:
        parameters = inspect.signature(measure, follow_wrapped=False).parameters.values()
        if any(p.kind is p.VAR_POSITIONAL for p in parameters):  # a decorator that passes all on
            parameters = inspect.signature(measure).parameters.values()
    except ValueError:  # a built-in function, as in `measure = torch.sin`
        return False
    positional = (p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))
    return sum(each.default is each.empty for each in positional) == 2
