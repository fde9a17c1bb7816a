"""A `Stepper`'s fast path, and the form in which it gives an estimate."""

import math
import operator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.compiled_step import Resident
from filterbench.bench.compiler.runtime.signals import row_at
from filterbench.filters.filter import Estimate
from filterbench.plants.numerics import pytrees
from filterbench.plants.numerics.gaps import as_floats


class Belief(NamedTuple):
    """An estimate at one row. It has a run axis if the measurement had one."""

    mean: Tensor | None  # (runs, states)
    cov: Tensor | None  # (runs, states, states)
    predicted: Tensor | None  # (runs, outputs)
    loglik: Tensor | None  # (runs,)
    mode: Tensor | None  # (runs,)
    parameters: dict[str, tuple[Tensor, Tensor]] | None  # mean and deviation, each (runs,)


class InPlace:
    """A checked kernel with tensors that stay in place, so that a step is little but its call."""

    def __init__(self, kernel: Resident, is_batch: bool) -> None:
        self._call, feed = kernel.step, kernel.signals
        self.state, self.has_y_std = kernel.state, feed.y_std is not None
        self._time = feed.time.numpy()
        self._interval = None if feed.interval is None else feed.interval.numpy()
        self._runs, self._limits = feed.y.shape[-1], list[float]()
        self._signals = row_at((feed.u, feed.y, feed.u_now, feed.y_std), 0)
        views = pytrees.map_tensors(Tensor.numpy, _public(self._signals, is_batch))
        self._u, self._y, self._u_now, self._y_std = views
        self._has_extras = self.has_y_std or feed.u_now is not None
        *parts, parameters = as_belief(kernel.outputs, is_batch)
        self._parts = [None if part is None else part.numpy() for part in parts]
        self._parameters = parameters

    def allow(self, limits: list[float]) -> None:
        """Set the size of each input, up to which it is plainly right."""
        self._limits = limits * self._runs

    def takes(self, u: Any, y: Any, u_now: Any, y_std: Any) -> bool:
        """Put in signals that are plainly right. Any others need the full checks."""
        try:
            if (self._has_extras or y_std is not None) and not self._takes_extras(u_now, y_std):
                return False
            u, y = as_floats(self._u[..., :0] if u is None else u), as_floats(y)
        except (TypeError, ValueError, RuntimeError):
            return False
        if u.shape != self._u.shape or y.shape != self._y.shape:
            return False
        self._u[...], self._y[...] = u, y
        is_usual = all(map(operator.le, map(abs, u.ravel().tolist()), self._limits))
        return is_usual and math.isfinite(sum(y.ravel().tolist()))

    def _takes_extras(self, u_now: Any, y_std: Any) -> bool:
        if self._u_now is not None and not _put_between(self._u_now, u_now, -math.inf):
            return False
        if self._y_std is None or y_std is not None:
            return y_std is None or (self.has_y_std and _put_between(self._y_std, y_std, 0))
        self._y_std.fill(math.nan)
        return True

    def put(self, *signals: Tensor | None) -> None:
        pytrees.map_tensors(lambda own, given: own.copy_(given.detach()), self._signals, signals)

    def step(self, time: float, interval: float) -> Belief:
        self._time[0] = time
        if self._interval is not None:
            self._interval[0] = interval
        self._call()
        parts: Any = [
            None if part is None else torch.from_numpy(part.copy()) for part in self._parts
        ]
        parameters = self._parameters and pytrees.map_tensors(Tensor.clone, self._parameters)
        return Belief._make((*parts, parameters))


def _put_between(target: np.ndarray, value: Any, low: float) -> bool:
    """Put `value` in, if it has the right shape, is finite and lies above `low`."""
    if (given := as_floats(value)).shape != target.shape:
        return False
    target[...] = given
    return all(low < each < math.inf for each in given.ravel().tolist())


def _public(pytree: Any, is_batch: bool) -> Any:
    return pytrees.map_tensors(
        lambda part: part.movedim(-1, 0) if is_batch else part[..., 0], pytree
    )


def as_belief(estimates: Estimate, is_batch: bool) -> Belief:
    """Return the belief that the estimates of one row describe."""
    loglik = estimates.innovation and estimates.innovation.loglik
    parts: Any = estimates.mean, estimates.cov, estimates.predicted, loglik, estimates.mode
    return _public(row_at(Belief._make([*parts, estimates.parameters]), 0), is_batch)
