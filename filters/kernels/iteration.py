"""Repeat a step until every run is done: the one place where a filter looks at its data."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.fx.experimental.proxy_tensor import get_proxy_mode

Tensors = tuple[Tensor, ...]


def iterate(
    advance: Callable[..., Tensors], is_pending: Callable[..., Tensor], state: Tensors, most: int
) -> Tensors:
    """Apply `advance` to `state` up to `most` times, while `is_pending` is true anywhere.

    `advance` must leave a finished run as it is, so that stopping early changes no result. Only a
    CPU stops early, since asking would stall a GPU. Neither function may close over a tensor.
    """
    if state[0].is_cpu and get_proxy_mode() is not None:
        return _traced(advance, is_pending, state, most)
    for _ in range(most):
        if state[0].is_cpu and not is_pending(*state).any():
            break
        state = advance(*state)
    return state


def _traced(
    advance: Callable[..., Tensors], is_pending: Callable[..., Tensor], state: Tensors, most: int
) -> Tensors:
    """As a loop in the graph, whose body is compiled once rather than `most` times."""

    def goes_on(count: Tensor, *state: Tensor) -> Tensor:
        return (count < most) & is_pending(*state).any()

    def body(count: Tensor, *state: Tensor) -> Tensors:
        return count + 1, *(part.contiguous() for part in advance(*state))

    own = (part.clone(memory_format=torch.contiguous_format) for part in state)
    first = state[0].new_zeros((), dtype=torch.int64), *own
    return torch.ops.higher_order.while_loop(goes_on, body, first, ())[1:]
