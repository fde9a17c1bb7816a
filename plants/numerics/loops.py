"""These loops stay loops in a kernel. Any other Python loop is unrolled as it is traced."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import torch
from torch import Tensor

from filterbench.plants.numerics import pytrees

Tensors = tuple[Tensor, ...]
Pytree = TypeVar("Pytree")
Result = TypeVar("Result")
Physics = TypeVar("Physics", bound=Callable[..., Any])

LARGE = 16
"""With more states than this, a plant's physics is a function that its kernels call."""


class LoopTracer(Protocol):
    def pointwise(self, function: Any) -> Any: ...

    def across(self, signal: Tensor, axis: int) -> Tensor: ...

    def repeat(
        self,
        advance: Callable[..., Tensors],
        state: Tensors,
        count: int,
        is_pending: Callable[..., Tensor] | None,
    ) -> Tensors: ...


tracer: ContextVar[LoopTracer | None] = ContextVar("tracer", default=None)
"""Set by the compiler while it traces a step."""


def pointwise(function: Physics) -> Physics:
    """Return `function`, which must treat every point of `(channels, ..., runs)` alike.

    For a large plant it is traced once, on one point, however often it is called. So all that
    differs from call to call must be among its arguments, which are tensors.
    """
    active = _active_tracer()
    return active.pointwise(function) if active else function


def across(signal: Tensor, axis: int) -> Tensor:
    """Return `signal`. A kernel may loop over `axis` in the work that follows from it."""
    active = _active_tracer()
    return active.across(signal, axis) if active else signal


def repeat(
    advance: Callable[..., Tensors],
    state: Tensors,
    count: int,
    is_pending: Callable[..., Tensor] | None = None,
) -> Tensors:
    """Apply `advance` to `state` `count` times, or until `is_pending` is false everywhere.

    With `is_pending`, `advance` must leave what has finished as it is, so that stopping early
    changes no result. Eager torch stops early only on a CPU, since asking would stall a GPU.
    """
    if active := _active_tracer():
        return active.repeat(advance, state, count, is_pending)
    can_ask = state[0].is_cpu and tracer.get() is None
    for _ in range(count):
        if is_pending and can_ask and not is_pending(*state).any():
            break
        state = advance(*state)
    return state


def iterate(
    advance: Callable[[Pytree], Pytree],
    state: Pytree,
    count: int,
    is_pending: Callable[[Pytree], Tensor] | None = None,
) -> Pytree:
    """Do as `repeat` does, for a state that is any pytree of tensors."""

    def flat(*parts: Tensor) -> Tensors:
        return tuple(pytrees.tensors(advance(pytrees.with_tensors(state, parts))))

    asked = (lambda *parts: is_pending(pytrees.with_tensors(state, parts))) if is_pending else None
    return pytrees.with_tensors(state, repeat(flat, tuple(pytrees.tensors(state)), count, asked))


def sweep(
    advance: Callable[[Pytree, Any], tuple[Pytree, Result]],
    state: Pytree,
    items: Sequence[Any],
    blank: Result,
) -> tuple[Pytree, list[Result]]:
    """Take `state` through `items` in turn. Return the last state, and each item's result.

    `blank` is shaped like a result. A kernel's loop cannot index its variables, so each turn
    takes the first item and moves the rest up.
    """

    def turn(carried: Any) -> Any:
        state, (item, *waiting), (_, *results) = carried
        state, result = advance(state, item)
        return state, [*waiting, item], [*results, result]

    state, _, results = iterate(turn, (state, list(items), [blank] * len(items)), len(items))
    return state, results


def _active_tracer() -> LoopTracer | None:
    """Return the tracer, unless autograd is recording, which cannot see through a traced loop."""
    return None if torch.is_grad_enabled() else tracer.get()
