"""The one time loop: a filter, a model and a stretch of rows in, estimates out.

Jobs, fits, training, warming and `Stepper` all go through it, so row 0, the lag of the inputs and
the model's time are dealt with here. Only training that differentiates through time has its own.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.compiled_step import Scanned
from filterbench.bench.compiler.runtime.scan import Scan
from filterbench.bench.compiler.runtime.signals import row_at
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.dead_time import DeadTime, Past
from filterbench.bench.engine.feed import Feed, model_at
from filterbench.filters.capabilities import check_deviations
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.mode_follower import following_modes
from filterbench.filters.numerics import linalg, random
from filterbench.plants.context import during, with_parameters
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant
from filterbench.plants.structure import dead_times, sensors_of, state_space


class Unstarted(NamedTuple):
    """A block of runs before row 0."""

    varied: dict[str, Tensor]  # the model's parameters that differ from run to run
    key: random.RandomKey


class Started(NamedTuple):
    varied: dict[str, Tensor]
    filter: Any  # the filter's own state
    past: Past | None = None  # the inputs that are still on their way, if the model has `delays`


class Driver:
    """The driver steps a filter. It keeps no run's state, so blocks can share it at once."""

    def __init__(self, method: Filter, model: Plant, compile: bool, seed: int = 0) -> None:
        self.method = following_modes(method.to(model.x0.device, model.x0.dtype), model)
        self.model, self._given, self._seed = model, method, seed
        self._dead_time = DeadTime(model) if dead_times(model) else None
        self._kinds: list[tuple[tuple[int, ...], torch.dtype]] = []
        label = f"Filter {self.method.name} on {model.name}"
        self.scan = Scan(label, self.step, compile, failed=_failed)

    def with_model(self, model: Plant) -> "Driver":
        """Return a driver that can carry on this one's runs under another model."""
        driver = Driver(self._given, model, self.scan.compiled, self._seed)
        driver._kinds = self._kinds
        return driver

    def begin(self, block: Block, model: Plant | None = None) -> Unstarted:
        """`model` may have other values of the parameters that differ from run to run."""
        model = model or self.model
        runs = torch.arange(block.first, block.first + block.size, device=model.x0.device)
        varied = {name: block.take(getattr(model, name)) for name in model.varied}
        return Unstarted(varied, random.keys(self._seed, runs))

    def follow(self, state: Unstarted | Started, feed: Feed) -> Scanned:
        """Filter the next rows. The outputs are an `Estimate` of tensors `(..., rows, runs)`."""
        if feed.y_std is not None:
            check_deviations(self._given, feed.y_std)
        if isinstance(state, Started):
            return self.scan(self._with_room(state, feed), feed)
        started, opening = self.start(state, row_at(feed, 0))
        return self.scan(self._with_room(started, feed, first=1), feed, opening)

    def start(self, state: Unstarted, row: Feed) -> tuple[Started, Estimate]:
        model, past = with_parameters(self.model, state.varied), None
        if self._dead_time:
            past = self._dead_time.start(row.y, row.interval is not None)
            # For a filter that keeps each row's model, this one has the shapes of the later ones.
            pieces = self._dead_time.step(past, torch.zeros_like(past.u[0]))[2]
            model = during(model, input_pieces=pieces)
        # Row 0 is met as if by a step that began one sample earlier.
        row = row._replace(time=row.time - self.model.dt, interval=None)
        model = model_at(model, row)
        own, estimate = self.method.start_seeded(model, row.y.contiguous(), state.key)
        if any(not isinstance(leaf, Tensor | None) for leaf in pytrees.leaves(own)):
            raise InputError(f"The state of filter {self.method.name} may hold only tensors.")
        self._check_estimate(estimate, runs=row.y.shape[-1])
        self._kinds = _kinds((own, estimate))
        return Started(state.varied, own, past), self._wrapped(estimate)

    def step(self, state: Started, row: Feed) -> tuple[Started, Estimate]:
        model, past = with_parameters(self.model, state.varied), state.past
        if self._dead_time and past:
            past, row, pieces = self._dead_time.delayed(past, row)
            model = during(model, input_pieces=pieces)
        model = model_at(model, row)
        own, estimate = self.method.step(model, state.filter, row.u, row.y)
        if (found := _kinds((own, estimate))) != self._kinds:
            raise InputError(
                f"Filter {self.method.name}: `step` must return the same shapes and dtypes as "
                f"`start`. Leaving out the axis of runs, those are {self._kinds}, not {found}."
            )
        return Started(state.varied, own, past), self._wrapped(estimate)

    def _wrapped(self, estimate: Estimate) -> Estimate:
        """Whatever the filter, the angles that it reports lie in (-π, π]."""
        mean, predicted, model = estimate.mean, estimate.predicted, self.model
        return estimate._replace(
            mean=None if mean is None else state_space(model).wrap(mean),
            predicted=None if predicted is None else sensors_of(model).space.wrap(predicted),
        )

    def _with_room(self, state: Started, feed: Feed, first: int = 0) -> Started:
        """The shorter that uneven rows are, the more of them a dead time spans."""
        if not (self._dead_time and state.past) or feed.interval is None:
            return state
        return state._replace(past=self._dead_time.with_room(state.past, feed.interval[first:]))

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


def _failed(estimate: Estimate) -> Tensor:
    """Return where a filter's estimate is not finite, `(rows, runs)`."""
    parts = [estimate.predicted if estimate.mean is None else estimate.mean]
    if estimate.cov is not None:
        parts.append(linalg.diagonal(estimate.cov))
    total = sum(part.sum(0) for part in parts if part is not None)
    return ~torch.as_tensor(total).isfinite()


def _kinds(pytree: Any) -> list[tuple[tuple[int, ...], torch.dtype]]:
    return [(tuple(part.shape[:-1]), part.dtype) for part in pytrees.tensors(pytree)]
