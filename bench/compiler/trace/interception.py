"""See each operation that torch runs. This is the compiler's only use of torch's private parts.

It is imported when a step is first traced, so on a torch where it fails, steps run eager.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes

_UNSAFE_VIEWS = ("_unsafe_view", "unsafe_split", "unsafe_split_with_sizes")
_READERS = (Tensor.numpy, Tensor.tolist, Tensor.__array__, Tensor.__dlpack__, Tensor.data_ptr)


class Operation(NamedTuple):
    name: str  # without the underscore of one that works in place
    run: Callable[..., Any]
    decompose: Callable[..., Any]  # torch's own definition, or else it gives NotImplemented
    is_view: bool
    is_in_place: bool
    is_random: bool
    is_elementwise: bool


Handler = Callable[[Operation, tuple, dict], Any]


class Interceptor(TorchDispatchMode):
    """This mode hands `handle` the operations below autograd and vmap, on plain tensors."""

    def __init__(self, handle: Handler) -> None:
        super().__init__()
        self._handle = handle

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch spends a second on importing Dynamo, only to switch it off

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return self._handle(_describe(func), args, kwargs or {})


untraced = _disable_current_modes
"""Within this context, operations run on torch alone."""


@contextmanager
def watching_reads(on_read: Callable[[Tensor, str], None]) -> Iterator[None]:
    """Report the calls that take a tensor's values out of torch without being operations."""

    class Watch(TorchFunctionMode):
        def __torch_function__(self, func: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
            if func in _READERS:
                on_read(args[0], func.__name__)
            return func(*args, **(kwargs or {}))

    with Watch():
        yield


@functools.cache
def _describe(func: Any) -> Operation:
    name = func.overloadpacket.__name__
    name = {"__ilshift__": "__lshift___", "__irshift__": "__rshift___"}.get(name, name)
    is_view = func.is_view or name in _UNSAFE_VIEWS or torch.Tag.inplace_view in func.tags
    is_in_place = func._schema.is_mutable and not is_view
    return Operation(
        name=name.removesuffix("_") if is_in_place else name,
        run=func,
        decompose=func.decompose,
        is_view=is_view and name != "lift_fresh" and func is not torch.ops.aten.view.dtype,
        is_in_place=is_in_place,
        is_random=torch.Tag.nondeterministic_seeded in func.tags,
        is_elementwise=torch.Tag.pointwise in func.tags,
    )
