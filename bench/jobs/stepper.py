"""Step a filter by hand, in a loop of your own."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.bench.compiler.compiling import can_compile
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.checks import check_filter, check_plant
from filterbench.bench.engine.runner import Runner
from filterbench.filters.filter import Filter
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
        self._filter, self._seed = filter, as_count("seed", seed, 0)
        self._model = model.to(runtime.device, runtime.dtype)
        self._compile = as_flag("compile", compile) and can_compile(runtime.device.type)
        self._runner: Runner | None = None
        self._batch: tuple[int, ...] = ()

    def start(self, y: Any) -> Belief:
        """Begin, or begin again, from the model's prior and the first measurement."""
        batch = tuple(torch.atleast_1d(as_tensor("y", y)).shape[:-1][:1])
        runs = batch[0] if batch else 1
        if self._runner is None or batch != self._batch:
            check_plant(self._model, runs)
            self._runner = Runner(self._filter, self._model, self._compile, self._seed)
            self._batch = batch
        self._row = 0
        y = self._signal("y", y, self._model.outputs)
        return self._belief(self._runner, self._runner.start(Block(0, runs, runs), self._time(), y))

    def step(self, u: Any, y: Any) -> Belief:
        """Move on one row. `u` is None if there are no inputs, and NaN in `y` is a gap."""
        if (runner := self._runner) is None:
            raise InputError("Call `start` with the first measurement before `step`.")
        y = self._signal("y", y, self._model.outputs)
        u = torch.empty(*self._batch, 0) if u is None else u
        row = self._time(), self._signal("u", u, self._model.inputs), y
        if not runner.ready:
            runner.warm_up(*row)
        self._row += 1
        with torch.no_grad() if self._compile else nullcontext():
            return self._belief(runner, runner.step(*row))

    def _time(self) -> Tensor:
        return self._model.x0.new_full((), self._row * self._model.dt)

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

    def _belief(self, runner: Runner, flat: Sequence[Tensor]) -> Belief:
        public = [t.movedim(-1, 0) if self._batch else t[..., 0] for t in flat]
        estimate = runner.unflatten(public)
        loglik = None if estimate.innovation is None else estimate.innovation.loglik
        return Belief(
            estimate.mean,
            estimate.cov,
            estimate.predicted,
            loglik,
            estimate.mode,
            estimate.parameters,
        )
