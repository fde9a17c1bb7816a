"""What a user's class says, leaving out its comments, its layout and its place in the file."""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from torch import Tensor

from filterbench.bench.core import usercode
from filterbench.plants.legacy import functions_in


def meaning(owner: type) -> Iterator[str]:
    """Yield its code with the modules that it imports, and the constants that it now reads."""
    is_typed = not _file_of(owner)  # into a notebook or a prompt
    parts = list[Any]([owner])
    for function in _reached(owner):
        read = _globals_read(function)
        yield repr({name: _numbers(value) for name, value in read.items()})
        if not _file_of(function):
            yield from _instructions(function.__code__)
        parts += [function, *read.values()] if is_typed else []
    files = [file for file in map(_file_of, parts) if file]
    own = [file for file in files if not (is_typed and usercode.is_library(file))]
    folders = [Path(folder) for folder in sys.path if not usercode.is_library(Path(folder))]
    yield from map(usercode.syntax, usercode.with_imports(own, folders))


def _reached(owner: type) -> list[FunctionType]:
    """Return its methods, and the functions of their module that those call."""
    found = [function for member in vars(owner).values() for function in functions_in(member)]
    found = [function for function in found if function.__module__ == owner.__module__]
    for function in found:  # grows as it goes
        for value in _globals_read(function).values():
            called = functions_in(value)
            found += [f for f in called if f.__module__ == owner.__module__ and f not in found]
    return found


def _globals_read(function: FunctionType) -> dict[str, Any]:
    steps = (op for code in _nested(function.__code__) for op in dis.get_instructions(code))
    names = (op.argval for op in steps if op.opname == "LOAD_GLOBAL")
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _numbers(value: Any) -> Any:
    """A list or a dict is as likely a record that grows, so those are left to the probes."""
    if isinstance(value, Tensor):
        return _numbers(value.detach().cpu().double().numpy())
    if isinstance(value, np.ndarray | np.generic):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return [_numbers(part) for part in value]
    return value if isinstance(value, int | float | str) else None


def _instructions(code: CodeType) -> Iterator[str]:
    for each in _nested(code):
        # The order of a set of strings differs from one process to the next.
        constants = [
            sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
            for constant in each.co_consts
            if not isinstance(constant, CodeType)
        ]
        yield repr((each.co_name, each.co_code, each.co_names, constants))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _file_of(thing: Any) -> Path | None:
    try:
        return path if (path := Path(inspect.getfile(thing))).is_file() else None
    except (OSError, TypeError):
        return None
