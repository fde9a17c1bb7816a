"""List what a plant's code could keep from one call to the next."""

import dis
import inspect
import itertools
import sys
import zlib
from collections import deque
from collections.abc import Iterable, Mapping
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from filterbench.bench.core.user_traceback import is_own_file
from filterbench.plants import legacy
from filterbench.plants.plant import Plant

_MOST_ITEMS, _MOST_PLACES = 64, 5000  # of one container, and in all
_MOST_NUMBERS = 2**16  # of an array, for its values to be read


def hidden_state(plant: Plant) -> dict[str, str]:
    """Return a summary of each value, by its name in the user's code.

    That covers the plant's attributes, its class's, and its functions' globals and closures.
    """
    roots = [*_members("self", vars(plant))]
    for kind in legacy.own_classes(type(plant)):
        roots += _members(kind.__name__, vars(kind))
    waiting, found, seen = deque(roots), dict[str, str](), dict[int, Any]()
    while waiting and len(found) < _MOST_PLACES:
        name, value = waiting.popleft()
        found[name] = found.get(name, "") + _summary(value)  # two closures may share a name
        if id(value) not in seen:
            seen[id(value)] = value  # held, so that no other object takes its id
            waiting += _parts(name, value)
    return found


def _summary(value: Any) -> str:
    if isinstance(value, Tensor) and value.numel() <= _MOST_NUMBERS:
        value = value.detach().to_dense().cpu().to(torch.complex128).numpy()
    if isinstance(value, np.ndarray) and value.size <= _MOST_NUMBERS:
        return str(zlib.crc32(np.asarray(value).tobytes()))
    if isinstance(value, int | float | str | np.generic | itertools.count):
        return repr(value)
    return str(len(value)) if isinstance(value, list | dict | set | deque) else ""


def _parts(name: str, value: Any) -> Iterable[tuple[str, Any]]:
    if isinstance(value, dict):
        return [(f"{name}[{k!r}]", v) for k, v in itertools.islice(value.items(), _MOST_ITEMS)]
    if isinstance(value, list | tuple | deque):
        return [(f"{name}[{i}]", v) for i, v in enumerate(itertools.islice(value, _MOST_ITEMS))]
    if isinstance(value, property):
        return [(name, value.fget)]
    if inspect.ismethod(value):
        return [(name, value.__func__), (name, value.__self__)]
    if isinstance(value, staticmethod | classmethod):
        return [(name, value.__func__)]
    if isinstance(value, FunctionType):
        return _reached_from(value)
    return _members(name, getattr(value, "__dict__", {})) if _may_be_own(value) else ()


def _reached_from(function: FunctionType) -> list[tuple[str, Any]]:
    parts, code = _members(function.__name__, vars(function)), function.__code__
    parts += [(function.__name__, getattr(function, "__wrapped__", None))]
    if _may_be_own(sys.modules.get(function.__module__, SimpleNamespace())):
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            parts += [(name, cell.cell_contents)] if CellType() != cell else []
        parts += [(n, function.__globals__[n]) for n in code.co_names if n in function.__globals__]
        parts += [(f"a default of {function.__name__}", function.__defaults__)]
        logs = _only_appended_to(code)
        parts = [(name, value) for name, value in parts if name not in logs]
    return parts


def _only_appended_to(code: CodeType) -> set[str]:
    """A list that the physics adds to and never reads cannot change a result."""
    pairs = itertools.pairwise(dis.get_instructions(code))
    uses = [
        (op.argval, then.argval == "append") for op, then in pairs if isinstance(op.argval, str)
    ]
    return {name for name, appends in uses if appends} - {n for n, appends in uses if not appends}


def _may_be_own(value: Any) -> bool:
    """A library's objects, such as loggers, keep records that are no part of the physics."""
    if isinstance(value, ModuleType | type):
        module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
        if module is None or module.__name__ == "__main__":  # which has no file in a notebook
            return True
        return is_own_file(getattr(module, "__file__", None) or "<built in>")
    return isinstance(value, SimpleNamespace | nn.Module) or _may_be_own(type(value))


def _members(owner: str, members: Mapping[str, Any]) -> list[tuple[str, Any]]:
    return [(f"{owner}.{name}", value) for name, value in members.items() if name[:2] != "__"]
