"""Carry one filter's state from row to row, eager or compiled."""

from collections.abc import Sequence

import torch
from torch import Tensor

from filterbench.bench.compiler.compiling import FlatStep, compile_step
from filterbench.bench.compiler.layout import Layout
from filterbench.bench.engine.blocks import Block
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.kernels import random
from filterbench.filters.mode_follower import following_modes
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant


class Runner:
    """Between rows everything is a flat list, since rebuilding nests costs as much as a step."""

    def __init__(self, method: Filter, model: Plant, compile: bool, seed: int = 0) -> None:
        self.method = following_modes(method.to(model.x0.device, model.x0.dtype), model)
        self.model, self._compile, self._seed = model, compile, seed
        self._step: FlatStep | None = None
        self.compiled = False

    @property
    def ready(self) -> bool:
        return self._step is not None

    def start(self, block: Block, time: Tensor, y: Tensor) -> Sequence[Tensor]:
        """Meet row 0 of `block`, and return the flat estimate."""
        self._varied = [block.take(getattr(self.model, name)) for name in self.model.varied]
        runs = torch.arange(block.first, block.first + block.size, device=y.device)
        key = random.keys(self._seed, runs)
        # Row 0 is met as if by a step that began one sample earlier.
        model = self._model_at((time[0] if time.ndim else time) - self.model.dt, self._varied)
        state, estimate = self.method.start_seeded(model, y, key)
        self._state_layout, self._estimate_layout = Layout(state), Layout(estimate)
        if None in self._state_layout.shapes:
            raise InputError(f"The state of filter {self.method.name} may hold only tensors.")
        self._check_estimate(estimate, block.size)
        self._state: Sequence[Tensor] = Layout.flatten(state)
        flat = Layout.flatten(estimate)
        self._kinds = [(tuple(t.shape), t.dtype) for t in (*self._state, *flat)]
        return flat

    def warm_up(self, time: Tensor, u: Tensor, y: Tensor) -> None:
        """Check the step and compile it, without moving the state on."""
        arguments = (time, u, y, *self._varied, *self._state)
        found = [(tuple(t.shape), t.dtype) for t in self._eager_step(*arguments)]
        if found != self._kinds:
            raise InputError(
                f"Filter {self.method.name}: `step` must return the same shapes and dtypes as "
                f"`start`, {self._kinds}, not {found}."
            )
        self._step = self._eager_step
        if self._compile:
            label = f"Filter {self.method.name} on {self.model.name}"
            self._step = compile_step(label, self._step, arguments)
            self.compiled = self._step != self._eager_step

    def share_step(self, other: "Runner") -> None:
        """Skip the warm-up, given a runner of the same filter and size that has had it."""
        self._step, self.compiled = other._step, other.compiled

    def step(self, time: Tensor, u: Tensor, y: Tensor) -> Sequence[Tensor]:
        """Move on from the row at `time`, and return the flat estimate. Signals are contiguous.

        Where rows are unevenly spaced, `time` is a pair: the time, and the interval that follows.
        """
        assert self._step is not None
        results = self._step(time, u, y, *self._varied, *self._state)
        count = len(self._state)
        self._state = results[:count]
        return results[count:]

    def unflatten(self, estimate: Sequence[Tensor]) -> Estimate:
        return self._estimate_layout.rebuild(estimate)

    def stack(self, estimates: Sequence[Sequence[Tensor]]) -> Estimate:
        """Join flat estimates into one, in float64, whose tensors are `(..., rows, runs)`."""
        return self.unflatten(self.stack_flat(estimates))

    @staticmethod
    def stack_flat(estimates: Sequence[Sequence[Tensor]]) -> list[Tensor]:
        return [torch.stack(part, dim=-2).double() for part in zip(*estimates, strict=True)]

    def _eager_step(self, time: Tensor, u: Tensor, y: Tensor, *rest: Tensor) -> list[Tensor]:
        count = len(self.model.varied)
        state = self._state_layout.rebuild(rest[count:])
        return Layout.flatten(self.method.step(self._model_at(time, rest[:count]), state, u, y))

    def _model_at(self, time: Tensor, varied: Sequence[Tensor]) -> Plant:
        values = dict(zip(self.model.varied, varied, strict=True))
        if time.ndim == 0:
            return self.model.holding({"time": time, **values})
        return self.model.holding({"time": time[0], **values}).over(time[1])

    def _check_estimate(self, estimate: Estimate, runs: int) -> None:
        if not isinstance(estimate, Estimate):
            raise InputError(f"Filter {self.method.name} must return its state and an Estimate.")
        states, outputs = len(self.model.states), len(self.model.outputs)
        shapes = {"mean": (states,), "cov": (states, states), "predicted": (outputs,)}
        for part, shape in shapes.items():
            value = getattr(estimate, part)
            if value is not None and value.shape != (*shape, runs):
                raise InputError(
                    f"Filter {self.method.name} must give `{part}` the shape {(*shape, runs)}, "
                    f"with the runs last, not {tuple(value.shape)}."
                )
