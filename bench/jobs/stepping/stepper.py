"""Step a filter by hand, in a loop of your own."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.checks import (
    allowing_for_noise,
    check_filter,
    check_model,
    check_plant,
)
from filterbench.bench.engine.checks.round_off import check_round_off
from filterbench.bench.engine.driver import Driver, Started, Unstarted
from filterbench.bench.engine.feed import Feed
from filterbench.bench.jobs.stepping.adjustable import AdjustableModel
from filterbench.bench.jobs.stepping.in_place import Belief, InPlace, as_belief
from filterbench.bench.jobs.stepping.pacing import Clock, IntegratorWatch
from filterbench.filters.capabilities import check_deviations
from filterbench.filters.filter import Filter
from filterbench.plants.checks import as_count, as_flag, as_tensor
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant
from filterbench.plants.structure import dead_times, sensors_of


class Stepper:
    """Call `start(y[0])`, then `step(u[k - 1], y[k])` for each later row.

    Signals are `(channels,)` or `(runs, channels)`. Unless it is compiled, gradients flow from
    every result to the signals and to any tensor among the model's settings.

    A model with feedthrough needs `u_now=u[k]` in both calls. `y_std` gives that row's readings
    deviations of their own, with NaN where the model's R holds. A setting that is assigned to
    `model` between steps, as in `model.R = 4.5`, is checked and acts from the next one. So does
    a change in place, or to a global that the model reads.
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
        runtime = Runtime.choose(device, dtype, compile=as_flag("compile", compile))
        self._runtime = runtime = allowing_for_noise(runtime, model)
        check_model(model, [filter], runtime.dtype)
        self._adjustable = AdjustableModel(model, filter, runtime)
        self._model = self._adjustable.model
        self._driver = Driver(filter, self._model, runtime.compile, as_count("seed", seed, 0))
        self._watch = IntegratorWatch(model, filter.needs_physics)
        self._state: Unstarted | Started | None = None
        self._in_place: InPlace | None = None
        self._must_check_round_off = filter.needs_physics

    def start(self, y: Any, *, u_now: Any = None, y_std: Any = None) -> Belief:
        """Begin, or begin again, from the model's prior and the first measurement."""
        self._state, self._in_place = None, None
        if self._adjustable.has_changed():
            self._adjust()
        self._batch = tuple(torch.atleast_1d(as_tensor("y", y)).shape[:-1][:1])
        runs = self._batch[0] if self._batch else 1
        if self._adjustable.checked.varied:
            check_plant(self._adjustable.checked, runs)
        y = self._signal("y", y, self._model.outputs)
        # Once a row has had either, every row passes one, so that one kernel serves.
        self._has_y_std = self._is_uneven = False
        extras = self._extras(y, u_now, y_std)
        self._block, self._clock = Block(0, runs, runs), Clock()
        self._state = self._driver.begin(self._block, self._model)
        return self._follow(self._model.dt, y[:0], y, *extras)

    def step(
        self, u: Any, y: Any, *, dt: float | None = None, u_now: Any = None, y_std: Any = None
    ) -> Belief:
        """Move on one row. `u` is None if there are no inputs, and NaN in `y` is a gap.

        `dt` is the time since the row before, if that is not the model's own.
        """
        if self._state is None:
            raise InputError("Call `start` with the first measurement before `step`.")
        if self._adjustable.has_changed():
            self._adjust()
        count, length = (1, self._model.dt) if dt is None else self._clock.divide(self._model, dt)
        in_place = self._in_place
        is_usual = count == 1 and length <= self._watch.longest and (dt is None or self._is_uneven)
        if is_usual and in_place and in_place.takes(u, y, u_now, y_std):
            return in_place.step(self._clock.advance(length), length)

        y = self._signal("y", y, self._model.outputs)
        u = self._signal("u", torch.empty(*self._batch, 0) if u is None else u, self._model.inputs)
        u_now, y_std = self._extras(y, u_now, y_std)
        self._watch.look(self._adjustable.checked, u, length)
        self._adjustable.pass_over_changes()
        is_first_uneven = dt is not None and not self._is_uneven
        if in_place and (is_first_uneven or (y_std is not None and not in_place.has_y_std)):
            self._leave_place()
        self._is_uneven |= is_first_uneven
        for _ in range(count - 1):  # rows with no reading fill a long interval, as in a log
            unknown = torch.full_like(y, torch.nan)
            self._move(length, u, unknown, u_now, y_std)
        return self._move(length, u, y, u_now, y_std)

    def _move(self, length: float, *signals: Tensor | None) -> Belief:
        if self._in_place:
            self._in_place.put(*signals)
            belief = self._in_place.step(self._clock.now, length)
        else:
            belief = self._follow(length, *signals)
        if self._in_place:
            self._in_place.allow(self._watch.limits)
        self._clock.advance(length)
        return belief

    def _follow(self, length: float, *signals: Tensor | None) -> Belief:
        assert self._state is not None
        u, y, u_now, y_std = pytrees.map_tensors(lambda signal: signal[:, None], signals)
        interval = y.new_full((1,), length) if self._is_uneven else None
        feed = Feed(y.new_full((1,), self._clock.now), interval, u, y, u_now, y_std)
        # With uneven rows, the driver must see that a dead time's memory is long enough.
        may_stay = y.is_cpu and not (self._is_uneven and dead_times(self._model))
        is_step = isinstance(self._state, Started)
        with torch.no_grad() if self._runtime.compile else nullcontext():
            self._state, estimate, _, _ = self._driver.follow(self._state, feed)
            if self._must_check_round_off and is_step and estimate.mean is not None:
                self._must_check_round_off = False
                checked, x = self._adjustable.checked, estimate.mean[..., 0]
                check_round_off(checked, self._runtime.dtype, x, u[..., 0])
            if is_step and may_stay and (kernel := self._driver.scan.resident(self._state, feed)):
                self._in_place = InPlace(kernel, bool(self._batch))
        self._adjustable.pass_over_changes()
        return as_belief(estimate, bool(self._batch))

    def _adjust(self) -> None:
        plant, changed = self._adjustable.proposal()
        delays = dead_times(plant)
        if self._state and (delays != dead_times(self._model) or (delays and "dt" in changed)):
            raise InputError("After a change of `delays`, or of their dt, call `start` again.")
        if self._adjustable.adopt(plant, changed):
            self._leave_place()
            self._driver = self._driver.with_model(self._adjustable.model)
        self._model = self._adjustable.model
        if changed - {"Q", "R", "P0"}:
            self._watch.forget()
        if self._state:
            varied = {n: self._block.take(getattr(self._model, n)) for n in self._model.varied}
            self._state = self._state._replace(varied=varied)
            if self._in_place:
                pytrees.map_tensors(Tensor.copy_, self._in_place.state.varied, varied)

    def _leave_place(self) -> None:
        if self._in_place:
            self._state, self._in_place = self._in_place.state, None

    def _extras(self, y: Tensor, u_now: Any, y_std: Any) -> tuple[Tensor | None, Tensor | None]:
        model = self._model
        has_feedthrough = sensors_of(model).has_feedthrough
        if has_feedthrough and u_now is None:
            raise InputError(
                f"The outputs of {model.name} depend on the inputs of their own row. "
                "Give those as u_now."
            )
        u_now = self._signal("u_now", u_now, model.inputs) if has_feedthrough else None
        if y_std is None:
            return u_now, torch.full_like(y, torch.nan) if self._has_y_std else None
        if ((y_std := self._signal("y_std", y_std, model.outputs)) < 0).any():
            raise InputError("y_std must not be negative.")
        check_deviations(self._driver.method, y_std)
        self._has_y_std = True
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
