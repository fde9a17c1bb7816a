"""Point at the line of a user's own code that is at fault."""

import functools
import inspect
import sysconfig
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from filterbench.plants.numerics import pytrees

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_LIBRARIES += (str(Path(torch.__file__).parent),)  # which may belong to another environment
_OURS = tuple(Path(__file__).resolve().parents[2] / name for name in ("bench", "filters", "plants"))
_REDUCTIONS = {"sum", "prod", "mean", "median", "std", "var", "norm", "logsumexp"}
_REDUCTIONS |= {"min", "max", "amin", "amax", "any", "all"}


def raised_at(error: BaseException) -> str | None:
    """Return the user's last line that `error` passed through."""
    return _last_own(traceback.extract_tb(error.__traceback__))


def defined_at(function: Callable[..., Any]) -> str:
    """Return a function's name, with its file and line if it has them."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    place = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
    return f"{function.__qualname__}{place}"


def first_nan_at(work: Callable[[], object]) -> str | None:
    """Do `work` again, and return the user's line that first makes a value that is not finite."""
    return _first(work, lambda _, args, result: not _is_finite(result) and _is_finite(args))


def first_without_derivative_at(work: Callable[[], object]) -> str | None:
    """Do `work` again, and return the user's first line for which torch has no derivative."""

    def has_none(function: Any, args: Any, result: Any) -> bool:
        makers = (tensor.grad_fn for tensor in pytrees.tensors(result))
        return any(
            maker is not None and maker.name().endswith("NotImplemented") for maker in makers
        )

    return _first(work, has_none)


def first_write_at(work: Callable[[], object]) -> str | None:
    """Do `work` again, and return the user's line that first changes a tensor in place."""

    def writes(function: Any, args: Any, result: Any) -> bool:
        return function is Tensor.__setitem__ or (bool(args) and result is args[0])

    return _first(work, writes)


def first_reduction_at(work: Callable[[], object], runs: int) -> str | None:
    """Do `work` again, and return the user's line that first reduces over an axis of `runs`."""

    def reduces(function: Any, args: Any, result: Any) -> bool:
        given, made = (
            [t.shape[-1:] == (runs,) for t in pytrees.tensors(n)] for n in (args, result)
        )
        name = getattr(function, "__name__", "").rpartition("_")[2].removeprefix("nan")
        return name in _REDUCTIONS and any(given) and not any(made)

    return _first(work, reduces)


@functools.cache
def is_own_file(name: str) -> bool:
    """Return whether a source file is the user's, and neither ours nor a library's."""
    is_ours = any(map(Path(name).resolve().is_relative_to, _OURS))
    return not (is_ours or name.startswith((*_LIBRARIES, "<")) or "site-packages" in name)


def _first(work: Callable[[], object], is_fault: Callable[[Any, Any, Any], bool]) -> str | None:
    with _Watch(is_fault) as watch, suppress(Exception):
        work()
    return watch.place


class _Watch(TorchFunctionMode):
    place: str | None = None

    def __init__(self, is_fault: Callable[[Any, Any, Any], bool]) -> None:
        super().__init__()
        self._is_fault, self._depth = is_fault, len(traceback.extract_stack()) - 1

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if self.place is None and self._is_fault(func, args, result):
            self.place = _last_own(traceback.extract_stack()[self._depth :])
        return result


def _is_finite(pytree: Any) -> bool:
    return all(torch.isfinite(tensor).all() for tensor in pytrees.tensors(pytree))


def _last_own(frames: list[traceback.FrameSummary]) -> str | None:
    for frame in reversed(frames):
        if is_own_file(frame.filename):
            return f"{frame.filename}, line {frame.lineno}" + (
                f": `{frame.line}`" if frame.line else ""
            )
    return None
