"""Input signals: what drives a plant in a simulation."""

import bisect
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from filterbench.plants.checks import as_array, as_count, as_number, as_tensor
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees

_ROUND_OFF = 1e-9


class Draws(Protocol):
    """Seeded random numbers `(count, runs)`. A run's draws do not depend on the other runs."""

    def uniform(self, count: int) -> Tensor: ...

    def normal(self, count: int) -> Tensor: ...


class Moment(NamedTuple):
    """A moment holds what a signal may depend on. A controller is a signal that reads `x`."""

    row: int
    time: float
    x: Tensor  # (states, runs)
    draws: Draws


class Signal(ABC):
    """A source of inputs."""

    @abstractmethod
    def emit(self, memory: Any, now: Moment) -> tuple[Any, Tensor]:
        """Return the next memory, and the input `(inputs, runs)` or `(inputs, 1)`.

        `memory` is None at row 0.
        """

    @property
    def _reads_state(self) -> bool:
        """This is true of a possible controller. Other signals are worked out ahead of time."""
        parts = (part for part in pytrees.leaves(vars(self)) if isinstance(part, Signal))
        return type(self).__module__ != __name__ or any(part._reads_state for part in parts)


@dataclass(frozen=True)
class Levels(Signal):
    """Goes through `levels`, each a row of inputs held for `hold` samples, and starts again."""

    levels: Sequence[Sequence[float]]
    hold: int = 1

    def __post_init__(self) -> None:
        as_count("hold", self.hold)
        _table(self.levels)

    def emit(self, memory: Tensor | None, now: Moment) -> tuple[Tensor, Tensor]:
        table = now.x.new_tensor(self.levels) if memory is None else memory
        return table, table[int(now.row // self.hold) % len(table), :, None]


@dataclass(frozen=True)
class RandomSteps(Signal):
    """Each input is uniform between `low` and `high`, and redrawn every `hold` samples."""

    low: Sequence[float]
    high: Sequence[float]
    hold: int = 50

    def __post_init__(self) -> None:
        as_count("hold", self.hold)
        _one_per_input(self, "low", "high")

    def emit(self, memory: Any, now: Moment) -> tuple[Any, Tensor]:
        low, high, level = memory or (*now.x.new_tensor([self.low, self.high])[..., None], None)
        if level is None or now.row % self.hold == 0:
            level = low + (high - low) * now.draws.uniform(len(self.low))
        return (low, high, level), level


@dataclass(frozen=True)
class Sine(Signal):
    """`offset + amplitude sin(2 pi time / period)`, input by input."""

    offset: Sequence[float]
    amplitude: Sequence[float]
    period: Sequence[float]

    def __post_init__(self) -> None:
        _one_per_input(self, "offset", "amplitude", "period")

    def emit(self, memory: Tensor | None, now: Moment) -> tuple[Tensor, Tensor]:
        if memory is None:
            memory = now.x.new_tensor([self.offset, self.amplitude, self.period])[..., None]
        offset, amplitude, period = memory
        return memory, offset + amplitude * torch.sin(2 * math.pi * now.time / period)


@dataclass(frozen=True)
class Pulse(Signal):
    """`high` for the first half of every `period`, and `low` for the second."""

    low: Sequence[float]
    high: Sequence[float]
    period: float

    def __post_init__(self) -> None:
        as_number("period", self.period, 0)
        _one_per_input(self, "low", "high")

    def emit(self, memory: Tensor | None, now: Moment) -> tuple[Tensor, Tensor]:
        table = now.x.new_tensor([self.high, self.low]) if memory is None else memory
        return table, table[int(2 * now.time / self.period + _ROUND_OFF) % 2, :, None]


@dataclass(frozen=True)
class Ramps(Signal):
    """Straight lines through `levels`, a row of inputs for each of `times`, and flat beyond.

    A time that is given twice makes a step.
    """

    times: Sequence[float]
    levels: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        table = _table(self.levels)
        if (as_array("times", [self.times], (1, len(table))).diff() < 0).any():
            raise InputError(f"times must not run backwards, as {list(self.times)} do.")

    def emit(self, memory: Tensor | None, now: Moment) -> tuple[Tensor, Tensor]:
        table = now.x.new_tensor(self.levels)[..., None] if memory is None else memory
        passed = bisect.bisect_right(self.times, now.time)
        if passed in (0, len(table)):
            return table, table[max(passed - 1, 0)]
        start, end = self.times[passed - 1], self.times[passed]
        return table, table[passed - 1].lerp(table[passed], (now.time - start) / (end - start))


@dataclass(frozen=True)
class Sum(Signal):
    """Several signals added together."""

    parts: Sequence[Signal]

    def __post_init__(self) -> None:
        _check_signals("parts", self.parts)

    def emit(self, memory: Sequence[Any] | None, now: Moment) -> tuple[Sequence[Any], Tensor]:
        pairs = zip(self.parts, memory or [None] * len(self.parts), strict=True)
        memories, values = zip(*(part.emit(own, now) for part, own in pairs), strict=True)
        return memories, sum(values[1:], values[0])


@dataclass(frozen=True)
class Handover(Signal):
    """`first` until the time `at`, and `second` from then on."""

    first: Signal
    second: Signal
    at: float

    def __post_init__(self) -> None:
        as_number("at", self.at)
        _check_signals("first and second", [self.first, self.second])

    def emit(self, memory: dict[bool, Any] | None, now: Moment) -> tuple[dict[bool, Any], Tensor]:
        late = now.time >= self.at
        own, value = (self.second if late else self.first).emit((memory or {}).get(late), now)
        return {late: own}, value


def _check_signals(name: str, parts: Any) -> None:
    if not (isinstance(parts, Sequence) and parts and all(isinstance(p, Signal) for p in parts)):
        raise InputError(f"{name} must be signals, not {parts!r}.")


def _table(levels: Any) -> Tensor:
    if (table := as_tensor("levels", levels)).ndim != 2 or not len(table):
        raise InputError(f"levels must be rows of inputs, such as [[1], [2]], not {levels!r}.")
    return as_array("levels", table, tuple(table.shape))


def _one_per_input(signal: Signal, *names: str) -> None:
    """Check that the named settings are equally long. A bare number becomes a tuple of one."""
    count = max(as_tensor(name, getattr(signal, name)).numel() for name in names)
    for name in names:
        values = as_array(name, getattr(signal, name), (count,))
        object.__setattr__(signal, name, tuple(values.tolist()))


def reads_state(signal: Signal | None) -> bool:
    """Return whether a signal may depend on the plant's state, as a controller does."""
    return signal is not None and signal._reads_state
