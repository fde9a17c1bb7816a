"""Step a filter by hand, in a loop of your own."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.compiled_step import Resident
from filterbench.bench.compiler.signals import row_at
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.core.time_limit import reraise_time_limit
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.checks import check_filter, check_plant
from filterbench.bench.engine.driver import Driver, Started, Unstarted
from filterbench.bench.engine.feed import Feed
from filterbench.filters.filter import Estimate, Filter
from filterbench.plants import nests
from filterbench.plants.checks import as_count, as_flag, as_tensor
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant


class Belief(NamedTuple):
    """An estimate at one row. It has a run axis if the measurement had one."""

    mean: Tensor | None  # (runs, states)
    cov: Tensor | None  # (runs, states, states)
    predicted: Tensor | None  # (runs, outputs)
    loglik: Tensor | None  # (runs,)
    mode: Tensor | None  # (runs,)
    parameters: dict[str, tuple[Tensor, Tensor]] | None  # mean and deviation, each (runs,)


class Stepper:
    """Call `start(y[0])`, then `step(u[k - 1], y[k])` for each later row.

    Signals are `(channels,)` or `(runs, channels)`. Unless it is compiled, gradients flow from
    every result to the signals and to any tensor among the model's settings.

    A model with feedthrough needs `u_now=u[k]` in both calls. `y_std` gives that row's readings
    deviations of their own, with NaN where the model's R holds.
    """

    def __init__(
        self,
        model: Plant,
        filter: Filter,
        *,
        device: str | torch.device = "cpu",
        dtype: str | torch.dtype = "float64",
        compile: bool = False,
        seed: int = 0,
    ) -> None:
        check_plant(model)
        check_filter(filter, model)
        filter.to("cpu", torch.float64)  # refuses a filter that still needs training
        self._runtime = runtime = Runtime.choose(device, dtype)
        self._model = model.to(runtime.device, runtime.dtype)
        self._compile = as_flag("compile", compile)
        self._driver = Driver(filter, self._model, self._compile, as_count("seed", seed, 0))
        self._state: Unstarted | Started | None = None
        self._in_place: _InPlace | None = None

    def start(self, y: Any, *, u_now: Any = None, y_std: Any = None) -> Belief:
        """Begin, or begin again, from the model's prior and the first measurement."""
        self._batch = tuple(torch.atleast_1d(as_tensor("y", y)).shape[:-1][:1])
        runs = self._batch[0] if self._batch else 1
        if self._model.varied:
            check_plant(self._model, runs)
        y = self._signal("y", y, self._model.outputs)
        extras = self._extras(y, u_now, y_std)
        self._state, self._in_place, self._row = self._driver.begin(Block(0, runs, runs)), None, 0
        return self._follow(y[:0], y, *extras)

    def step(self, u: Any, y: Any, *, u_now: Any = None, y_std: Any = None) -> Belief:
        """Move on one row. `u` is None if there are no inputs, and NaN in `y` is a gap."""
        if self._state is None:
            raise InputError("Call `start` with the first measurement before `step`.")
        if not (self._in_place and self._in_place.takes(u, y, u_now, y_std)):
            y = self._signal("y", y, self._model.outputs)
            u = torch.empty(*self._batch, 0) if u is None else u
            u = self._signal("u", u, self._model.inputs)
            u_now, y_std = self._extras(y, u_now, y_std)
            if self._in_place and y_std is not None and not self._in_place.has_y_std:
                self._state, self._in_place = self._in_place.state, None
            if not self._in_place:
                belief = self._follow(u, y, u_now, y_std)
                self._row += 1
                return belief
            self._in_place.put(u, y, u_now, y_std)
        self._row += 1
        return self._in_place.step((self._row - 1) * self._model.dt)

    def _follow(self, *signals: Tensor | None) -> Belief:
        assert self._state is not None
        u, y, u_now, y_std = nests.map_tensors(lambda signal: signal[:, None], signals)
        time = y.new_full((1,), self._row * self._model.dt)
        feed, is_step = Feed(time, None, u, y, u_now, y_std), isinstance(self._state, Started)
        with torch.no_grad() if self._compile else nullcontext():
            self._state, estimate, _, _ = self._driver.follow(self._state, feed)
            if is_step and y.is_cpu and (kernel := self._driver.scan.resident(self._state, feed)):
                self._in_place = _InPlace(kernel, bool(self._batch))
        return _belief(estimate, bool(self._batch))

    def _extras(self, y: Tensor, u_now: Any, y_std: Any) -> tuple[Tensor | None, Tensor | None]:
        model = self._model
        if model._has_feedthrough and u_now is None:
            raise InputError(
                f"The outputs of {model.name} depend on the inputs of their own row. "
                "Give those as u_now."
            )
        u_now = self._signal("u_now", u_now, model.inputs) if model._has_feedthrough else None
        if y_std is None:
            has_one = self._in_place and self._in_place.has_y_std
            return u_now, torch.full_like(y, torch.nan) if has_one else None
        if ((y_std := self._signal("y_std", y_std, model.outputs)) < 0).any():
            raise InputError("y_std must not be negative.")
        self._driver.method._check_deviations(y_std)
        return u_now, y_std

    def _signal(self, name: str, value: Any, channels: Sequence[str]) -> Tensor:
        signal = torch.atleast_1d(as_tensor(name, value))
        if signal.shape != (expected := (*self._batch, len(channels))):
            raise InputError(
                f"{name} must have shape {expected} for the channels {list(channels)}, "
                f"not {tuple(signal.shape)}."
            )
        if not math.isfinite(signal.detach().sum()):
            self._check_gaps(name, signal, channels)
        signal = signal.T if self._batch else signal[:, None]
        # A copy, since the caller may well reuse its buffer while the filter still holds it.
        return signal.to(self._runtime.device, self._runtime.dtype).clone(
            memory_format=torch.contiguous_format
        )

    def _check_gaps(self, name: str, signal: Tensor, channels: Sequence[str]) -> None:
        """Only a measurement may be missing, though a model may take one as an input."""
        for channel, values in zip(channels, signal.unbind(-1), strict=True):
            if values.isinf().any():
                raise InputError(f"{channel} in {name} is infinite. Mark a lost reading with NaN.")
            if values.isnan().any() and channel not in self._model.outputs:
                raise InputError(f"The input {channel} is missing. Give its last known value.")


class _InPlace:
    """A checked kernel with tensors that stay in place, so that a step is little but its call."""

    def __init__(self, kernel: Resident, is_batch: bool) -> None:
        self._call, feed = kernel.step, kernel.signals
        self.state, self.has_y_std = kernel.state, feed.y_std is not None
        self._time = feed.time.numpy()
        self._signals = row_at((feed.u, feed.y, feed.u_now, feed.y_std), 0)
        views = nests.map_tensors(Tensor.numpy, _public(self._signals, is_batch))
        self._u, self._y, self._u_now, self._y_std = views
        self._has_extras = self.has_y_std or feed.u_now is not None
        *parts, parameters = _belief(kernel.outputs, is_batch)
        self._parts = [None if part is None else part.numpy() for part in parts]
        self._parameters = parameters

    def takes(self, u: Any, y: Any, u_now: Any, y_std: Any) -> bool:
        """Put in signals that are plainly right. Any others need the full checks."""
        try:
            if (self._has_extras or y_std is not None) and not self._takes_extras(u_now, y_std):
                return False
            u, y = np.asarray(self._u[..., :0] if u is None else u, float), np.asarray(y, float)
        except (TypeError, ValueError, RuntimeError) as error:
            reraise_time_limit(error)
            return False
        if u.shape != self._u.shape or y.shape != self._y.shape:
            return False
        self._u[...], self._y[...] = u, y
        return math.isfinite(sum(u.ravel().tolist()) + sum(y.ravel().tolist()))

    def _takes_extras(self, u_now: Any, y_std: Any) -> bool:
        if self._u_now is not None and not _put_between(self._u_now, u_now, -math.inf):
            return False
        if self._y_std is None or y_std is not None:
            return y_std is None or (self.has_y_std and _put_between(self._y_std, y_std, 0))
        self._y_std.fill(math.nan)
        return True

    def put(self, *signals: Tensor | None) -> None:
        nests.map_tensors(lambda own, given: own.copy_(given.detach()), self._signals, signals)

    def step(self, time: float) -> Belief:
        self._time[0] = time
        self._call()
        parts: Any = [
            None if part is None else torch.from_numpy(part.copy()) for part in self._parts
        ]
        parameters = self._parameters and nests.map_tensors(Tensor.clone, self._parameters)
        return Belief(*parts, parameters)


def _put_between(target: np.ndarray, value: Any, low: float) -> bool:
    """Put `value` in, if it has the right shape, is finite and lies above `low`."""
    if (given := np.asarray(value, float)).shape != target.shape:
        return False
    target[...] = given
    return all(low < each < math.inf for each in given.ravel().tolist())


def _public(nest: Any, is_batch: bool) -> Any:
    return nests.map_tensors(lambda part: part.movedim(-1, 0) if is_batch else part[..., 0], nest)


def _belief(estimates: Estimate, is_batch: bool) -> Belief:
    """From the estimates of one row."""
    loglik = estimates.innovation and estimates.innovation.loglik
    parts: Any = estimates.mean, estimates.cov, estimates.predicted, loglik, estimates.mode
    return _public(row_at(Belief._make([*parts, estimates.parameters]), 0), is_batch)
