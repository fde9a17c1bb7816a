"""A `Stepper`'s time, and its watch on the integrator."""

import logging
import math
import sys

from torch import Tensor

from filterbench.bench.data.timeline import JITTER, LONGEST_STEP, MAX_ADDED_ROWS
from filterbench.bench.engine.checks import check_integrator_at
from filterbench.plants.checks import as_number
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

_GROWTH = 1.5  # of an input or an interval, at which the integrator is tried again


class Clock:
    """Steps of one length are counted and not added up, so that the time does not drift."""

    def __init__(self) -> None:
        self._origin, self._length, self._steps = 0.0, 0.0, 0
        self._has_warned = False

    @property
    def now(self) -> float:
        return self._origin + self._steps * self._length

    def advance(self, length: float) -> float:
        """Return the time at which this step starts."""
        now = self._origin + self._steps * self._length
        if length != self._length:
            self._origin, self._length, self._steps = now, length, 0
        self._steps += 1
        return now

    def divide(self, model: Plant, interval: float) -> tuple[int, float]:
        """Return the number and length of the steps that span `interval`, as they do in a log."""
        if not (type(interval) is float and 0 <= interval < math.inf):
            interval = as_number("dt", interval)
        if not 0 <= (samples := interval / model.dt) <= MAX_ADDED_ROWS:
            raise InputError(
                f"dt must be from 0 to {MAX_ADDED_ROWS:.0e} times plant.dt, not {interval:g}."
            )
        count = max(round(samples), 1)
        if isinstance(model, ContinuousPlant):
            count = count if samples > LONGEST_STEP else 1
        elif samples and abs(samples - count) > JITTER and not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s moves in whole steps of %g, so dt=%g was rounded.",
                *(model.name, model.dt, interval),
            )
        return count, interval / count


class IntegratorWatch:
    """This tries the integrator at the first step, and again as inputs or intervals grow."""

    def __init__(self, model: Plant, is_needed: bool) -> None:
        self._is_needed = is_needed and isinstance(model, ContinuousPlant)
        self.limits = [0.0] * len(model.inputs)
        """The size of each input, up to which a step needs no `look`."""
        self.longest = 0.0
        if not self._is_needed:
            self._stop()

    def look(self, model: Plant, u: Tensor, interval: float) -> None:
        """`u` is `(inputs, runs)`."""
        if not self._is_needed:
            return
        pairs = list(zip(u.detach().abs().nan_to_num().amax(1).tolist(), self.limits, strict=True))
        if interval > self.longest or any(size > limit for size, limit in pairs):
            self.limits = [max(_GROWTH * size, limit) for size, limit in pairs]
            self.longest = max(self.longest, _GROWTH * interval)
            if not check_integrator_at(model, u.detach().T, interval):
                self._stop()

    def forget(self) -> None:
        """The physics has changed, so look again at the next step."""
        if self._is_needed:
            self.longest = 0.0

    def _stop(self) -> None:
        self._is_needed, self.longest = False, math.inf
        self.limits = [sys.float_info.max] * len(self.limits)
