"""How the steam generator is run: its power programme and its level controller."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from filterbench.plants.checks import as_number
from filterbench.plants.errors import InputError
from filterbench.plants.signals import Moment, Signal

FULL_STEAM_FLOW = 480.0
_MOST_FEED = 600.0
_LEVEL, _SCHEDULE = 5, 6  # their places in the state


def programme(power: Tensor) -> Tensor:
    """Return the steady inputs `(4, ...)` at a share of full power."""
    flow = FULL_STEAM_FLOW * power
    preheat = torch.expm1(-power / 0.3) / math.expm1(-1 / 0.3)
    return torch.stack([flow, 292 + 33 * power, flow, 40 + 186 * preheat])


@dataclass(frozen=True)
class LevelControl(Signal):
    """Three-element control: the feed follows the lagged steam flow, trimmed by PI on the level.

    `power` gives the share of full power. Times are in samples, and the level is free of noise.
    """

    power: Signal
    gain: float = 40.0
    integral_time: float = 600.0
    lag: float = 20.0

    def __post_init__(self) -> None:
        if not isinstance(self.power, Signal):
            raise InputError(f"power must be a Signal, not {self.power!r}.")
        as_number("gain", self.gain)
        as_number("integral_time", self.integral_time, 0)
        as_number("lag", self.lag, 0.5)

    def emit(self, memory: Any, now: Moment) -> tuple[Any, Tensor]:
        own, lagged, integral = memory or (None, None, 0.0)
        own, power = self.power.emit(own, now)
        _, hot_leg, steam, feed_temperature = programme(power[0])
        lagged = steam if lagged is None else lagged + (steam - lagged) / self.lag
        trim = -self.gain * now.x[_LEVEL]
        feed = (lagged + trim + integral).clamp(0, _MOST_FEED)
        inputs = torch.stack(torch.broadcast_tensors(feed, hot_leg, steam, feed_temperature))
        return (own, lagged, integral + trim / self.integral_time), inputs


@dataclass(frozen=True)
class RandomPower(Signal):
    """Every 400 samples, a step or a ramp of up to 4% of full power. For the scheduled model."""

    low: ClassVar[float] = 0.04
    span: ClassVar[float] = 0.18

    def emit(self, memory: Any, now: Moment) -> tuple[Any, Tensor]:
        power, target, pace = memory or (now.x[_SCHEDULE], now.x[_SCHEDULE], 0.0)
        if now.row % 400 == 100:
            change, kind = now.draws.uniform(2)
            target = (power + 0.08 * (change - 0.5)).clamp(self.low, self.low + self.span)
            pace = (target - power).abs() / torch.where(kind < 0.5, 1, 300)
        power = power + (target - power).clamp(-pace, pace)
        return (power, target, pace), power[None]
