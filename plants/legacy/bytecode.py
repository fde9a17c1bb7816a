"""Tell from a user's code whether it has its own use for a name that a release reserved."""

import dis
import functools
import inspect
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any


def defines_itself(kind: type, name: str) -> bool:
    """Return whether a class that the user wrote gives `kind` an attribute of this name."""
    owners = own_classes(kind)
    return any(name in vars(owner) or name in inspect.get_annotations(owner) for owner in owners)


def reads_itself(kind: type, name: str) -> bool:
    """Return whether a method that the user wrote for `kind` reads an attribute of this name."""
    return ("LOAD_ATTR", name) in _attribute_uses(kind)


def uses_itself(kind: type, name: str) -> bool:
    """Return whether a method that the user wrote for `kind` reads or assigns the attribute."""
    return any(used == name for _, used in _attribute_uses(kind))


@functools.cache
def sets_itself(kind: type, name: str) -> bool:
    """Return whether a user's class defines the attribute, or sets it as a frozen class must."""
    codes = (method.__code__ for method in own_methods(kind))
    is_assigned = any(name in code.co_consts and "__setattr__" in code.co_names for code in codes)
    return is_assigned or defines_itself(kind, name)


@functools.cache
def _attribute_uses(kind: type) -> set[tuple[str, str]]:
    """Return the uses in the user's methods, and in what they call of their own module."""
    waiting, seen, uses = own_methods(kind), set(), set()
    while waiting:
        if (function := waiting.pop()) in seen:
            continue
        seen.add(function)
        for op in _instructions(function.__code__):
            if "ATTR" in op.opname:
                uses.add((op.opname, op.argval))
            elif op.opname == "LOAD_GLOBAL":
                called = functions_in(function.__globals__.get(op.argval))
                waiting += [each for each in called if each.__module__ == function.__module__]
    return uses


def own_methods(kind: type) -> list[FunctionType]:
    """Return the methods that the user wrote. Those that `dataclass` adds touch every field."""
    members = (member for owner in own_classes(kind) for member in vars(owner).values())
    methods = (function for member in members for function in functions_in(member))
    return [each for each in methods if not each.__code__.co_qualname.startswith("__create_fn__")]


def functions_in(member: Any) -> list[FunctionType]:
    """Return the functions behind a method, a property or the like."""
    if isinstance(member, property):
        member = member.fget
    elif isinstance(member, functools.cached_property | functools.partialmethod):
        member = member.func
    elif isinstance(member, classmethod | staticmethod):
        member = member.__func__
    if not isinstance(member, FunctionType):
        return []
    return [member, *functions_in(getattr(member, "__wrapped__", None))]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def own_classes(kind: type) -> list[type]:
    """Return `kind` and those of its bases that the user wrote."""
    return [owner for owner in kind.__mro__ if not owner.__module__.startswith("filterbench.")]
