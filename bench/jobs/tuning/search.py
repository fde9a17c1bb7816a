"""Rounds of evenly spaced values, on one setting at a time."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from filterbench.bench.jobs.tuning.settings import Setting
from filterbench.bench.scoring.ranking import is_sound
from filterbench.bench.scoring.statistics import Interval, Moments

CANDIDATES = 13

Values = dict[str, float]
"""By the settings' paths. One that is left out has its default."""
Losses = Callable[[Sequence[Values]], list[np.ndarray]]
"""From candidates to the log of each one's error in each run, which is NaN where it failed."""


class Choice(NamedTuple):
    values: Values
    gain: Interval  # the mean fall in the log of the error, from the defaults


def search(settings: Sequence[Setting], losses: Losses, rounds: int) -> Choice:
    """Return the best values, or none unless they clearly beat the defaults."""
    tried: list[Values] = [{}]
    found, best, spacings = losses(tried), 0, dict[str, float]()
    for turn in range(rounds):
        setting = settings[turn % len(settings)]
        centre = tried[best].get(setting.path, setting.default)
        grid, spacings[setting.path] = _grid(setting, centre, spacings.get(setting.path))
        candidates = [tried[best] | {setting.path: value} for value in grid]
        tried, found = tried + candidates, found + losses(candidates)
        best = _best(np.array(found))
    gain = Moments.of(found[0] - found[best]).interval()
    fails_less = not is_sound(np.isnan(found).mean(1))[0]
    chosen = tried[best] if fails_less or gain.low > 0 else {}
    defaults = {setting.path: setting.default for setting in settings}
    return Choice({path: value for path, value in chosen.items() if value != defaults[path]}, gain)


def _best(losses: np.ndarray) -> int:
    """The earliest of equals, so that the best so far stays unless it is beaten."""
    means = Moments.of(losses).interval().value
    is_in = is_sound(np.isnan(losses).mean(1)) & np.isfinite(means)
    return int(np.where(is_in, means, np.inf).argmin())


def _grid(setting: Setting, centre: float, spacing: float | None) -> tuple[list[float], float]:
    """Return the values and their spacing: over the range, or a former `spacing` to each side."""
    forth, back = (math.log10, lambda z: 10**z) if setting.limits.log else (float, float)
    low, high = setting.limits[:2]
    centre = forth(min(centre, high) if centre > low else low)
    low, high = forth(low), forth(high)
    if spacing is not None:
        low, high = max(centre - spacing, low), min(centre + spacing, high)
    # So few digits that the override which is printed is the very value that was tried.
    values = [float(f"{back(z):.4g}") for z in np.linspace(low, high, CANDIDATES)]
    return values, (high - low) / (CANDIDATES - 1)
