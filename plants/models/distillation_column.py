"""A binary distillation column, with liquid dynamics and level control."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from filterbench.plants import checks
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.errors import InputError
from filterbench.plants.models.derived import DerivingPlant
from filterbench.plants.numerics.channels import Channels
from filterbench.plants.signals import RandomSteps
from filterbench.plants.variables import Input, Output, State

_REFLUX, _BOILUP, _FEED = 2.70629, 3.20629, 1.0  # kmol/min
_HOLDUP, _PRODUCT, _FEED_FRACTION = 0.5, 0.5, 0.5  # at rest, in kmol, kmol/min and as a fraction
_SENSOR_HEIGHTS = (0.15, 0.325, 0.5, 0.675, 0.85)  # as shares of the column
_STABLE_DECAY = 2.6  # in one substep, a little within the limit of Runge and Kutta's method


class DistillationColumn(DerivingPlant, ContinuousPlant):
    """Skogestad's column A (Skogestad and Morari, 1988). Time is in minutes.

    Stage 1 is the reboiler, the middle stage takes the feed, and the last is the total condenser.
    The states are each stage's light fraction, each stage's holdup, and the feed's fraction.
    """

    inputs = (Input("reflux", unit="kmol/min"), Input("boilup", unit="kmol/min"))
    units = {"time": "min"}

    stages = 41
    thermometers: Any = None
    """The stages whose temperature is measured. By default there are five, spread alike."""
    volatility = 1.5
    """Unless it is given, it suits the number of stages, so that the products stay as pure."""
    liquid_lag = 0.063  # min
    level_gain = 10.0  # 1/min
    feed_lag = 200.0  # min

    uncertain = ("volatility",)
    dt = 1.0
    substeps = 16
    """Unless it is given, a short column takes more, since its volatility makes it stiffer."""
    excitation = RandomSteps(
        low=(_REFLUX - 0.01, _BOILUP - 0.01), high=(_REFLUX + 0.01, _BOILUP + 0.01)
    )
    steps = 300
    runs = 32

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        (reflux, boilup), count, feed = u, self.stages, self.stages // 2
        light, holdup, feed_light = x[:count], x[count:-1], x[-1]
        vapour = self.volatility * light[:-1] / (1 + (self.volatility - 1) * light[:-1])
        spill = holdup[1:-1] * (1 / self.liquid_lag)
        at_empty = _REFLUX - _HOLDUP / self.liquid_lag
        down = [spill[:feed] + (at_empty + _FEED), spill[feed:] + at_empty]
        liquid = torch.cat([*down, reflux.expand_as(x[:1])])  # onto each stage from the one above
        bottoms, distillate = (_PRODUCT + self.level_gain * (holdup[i] - _HOLDUP) for i in (0, -1))

        falling = liquid * (light[1:] - light[:-1])
        rising = boilup * (torch.cat([light[:1], vapour]) - torch.cat([vapour, light[-1:]]))
        gain = torch.cat([falling + rising[:-1], rising[-1:]])
        filling = torch.cat([liquid, (boilup - distillate)[None]])
        filling = filling - torch.cat([(boilup + bottoms)[None], liquid])
        return torch.cat(
            [
                _added(gain, feed, _FEED * (feed_light - light[feed])) / holdup,
                _added(filling, feed, _FEED),
                (_FEED_FRACTION - feed_light[None]) * (1 / self.feed_lag),
            ]
        )

    def measure(self, x: Tensor) -> Channels:
        return [355.4 - 13.5 * x[stage - 1] for stage in self._measured]

    def derive(self) -> dict[str, Any]:
        count = self.stages
        usual = 1.5 ** (40 / (count - 1))
        volatility = self.given("volatility").get("volatility", usual)
        # A bound on the fastest decay. It goes by the stages alone, so that a fit sees no jumps.
        fastest = usual * _BOILUP / _HOLDUP + 2 / DistillationColumn.liquid_lag
        return {
            "volatility": volatility,
            "substeps": max(16, math.ceil(fastest / _STABLE_DECAY)),
            "x0": [*_fractions_at_rest(count, volatility), *[_HOLDUP] * count, _FEED_FRACTION],
            "P0": [1e-6] * 2 * count + [1e-4],
            "Q": [1e-8] * count + [1e-6] * count + [1e-5],
            "R": 0.01,
            "lower": type(self).lower,  # afresh, since the number of states may have changed
            "upper": type(self).upper,
            "of_interest": ("x1", f"x{count}", "zF"),
        }

    def _prepare(self) -> None:
        self.stages = count = checks.as_count("plant.stages", self.stages, 5)
        usual = dict.fromkeys(1 + round(share * (count - 1)) for share in _SENSOR_HEIGHTS)
        self._measured = tuple(
            usual if self.thermometers is None else np.ravel(self.thermometers).tolist()
        )
        if not all(stage in range(1, count + 1) for stage in self._measured):
            raise InputError(
                f"plant.thermometers must list stages from 1 to {count}, not {self.thermometers!r}."
            )
        stages = range(1, count + 1)
        self.states = (
            *(State(f"x{i}", position=i) for i in stages),
            *(State(f"M{i}", unit="kmol", position=i) for i in stages),
            State("zF"),
        )
        self.outputs = tuple(Output(f"T{i}", unit="K", position=i) for i in self._measured)
        super()._prepare()


def _added(stages: Tensor, stage: int, amount: Tensor | float) -> Tensor:
    return torch.cat([stages[:stage], (stages[stage] + amount)[None], stages[stage + 1 :]])


def _fractions_at_rest(count: int, volatility: float) -> list[float]:
    """Work from stage to stage towards the feed, from both products, until the two ends meet."""
    from scipy.optimize import brentq  # which is slow to load

    feed = count // 2

    def profiles(bottom: float) -> tuple[list[float], list[float]]:
        top = 2 * _FEED_FRACTION - bottom  # since the two products' flows are equal
        lower, upper = [bottom], [top]
        for _ in range(feed):
            vapour = volatility * lower[-1] / (1 + (volatility - 1) * lower[-1])
            lower.append((_BOILUP * vapour + _PRODUCT * bottom) / (_REFLUX + _FEED))
        for _ in range(count - 1 - feed):
            vapour = (_REFLUX * upper[-1] + _PRODUCT * top) / _BOILUP
            upper.append(vapour / (volatility - (volatility - 1) * vapour))
        return lower, upper

    def mismatch(bottom: float) -> float:
        lower, upper = profiles(bottom)
        return lower[-1] - upper[-1]

    lower, upper = profiles(brentq(mismatch, 0, 1, xtol=1e-16))
    return lower + upper[-2::-1]
