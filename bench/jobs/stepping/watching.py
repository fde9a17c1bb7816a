"""Notice that something which a kernel holds as a constant has been changed."""

import dis
import operator
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor

from filterbench.plants.lookup import Lookup

_LIBRARIES = {"filterbench", "torch", "numpy", "scipy", "pandas", *sys.stdlib_module_names}
_LIBRARIES -= {"abc", "types"}  # the homes of classes that are made at run time, and of namespaces
# Every step compares these, so anything larger is not looked into.
_MOST_ITEMS, _MOST_NUMBERS = 256, 4096

_version = operator.attrgetter("_version")  # which torch raises at each change in place
_contents = operator.attrgetter("cell_contents")


class Watch:
    """A record of some values and all that they hold, and of what the user's code in them reads.

    Of a user's own object or module, only the attributes that the code names are recorded.
    """

    def __init__(self, values: Iterable[Any], names: Iterable[str] = ()) -> None:
        """`names` are attributes that other code is known to read."""
        self.names = set(names)
        self._object_readers: list[Callable[[], Any]] = []  # each must give the same object
        self._mark_readers: list[Callable[[], Any]] = []  # each must give an equal value
        self._namespaces: list[tuple[Mapping[str, Any], set[str]]] = []
        self._seen: dict[int, Any] = {}
        waiting = list(values)
        while waiting:
            waiting = [part for value in waiting for part in self._enter(value)]
            waiting += self._named_attributes()
        self._objects = [read() for read in self._object_readers]
        self._marks = [read() for read in self._mark_readers]

    def has_changed(self) -> bool:
        if list(map(operator.call, self._mark_readers)) != self._marks:
            return True
        try:
            return any(
                map(operator.is_not, map(operator.call, self._object_readers), self._objects)
            ) and not all(map(is_same, map(operator.call, self._object_readers), self._objects))
        except (LookupError, ValueError):  # something has been deleted
            return True

    def _enter(self, value: Any) -> Iterable[Any]:
        """Record `value`, and return what it holds."""
        if id(value) in self._seen:
            return ()
        self._seen[id(value)] = value
        if isinstance(value, Tensor):
            return self._enter_tensor(value)
        if isinstance(value, np.ndarray):
            self._mark_readers += [value.tobytes] if value.size <= _MOST_NUMBERS else []
            return ()
        if isinstance(value, tuple | list | dict):
            return self._enter_container(value)
        if isinstance(value, FunctionType):
            return self._enter_function(value)
        if isinstance(value, ModuleType | type):
            name = value.__module__ if isinstance(value, type) else value.__name__
            self._namespaces += [(vars(value), set())] if is_users(name) else []
            return getattr(value, "__bases__", ())
        return self._enter_object(value)

    def _enter_tensor(self, tensor: Tensor) -> Iterable[Any]:
        if tensor.layout != torch.strided:
            return ()
        self._mark_readers.append(tensor.data_ptr)
        if tensor.is_cpu and tensor.numel() <= _MOST_NUMBERS and tensor.dtype != torch.bfloat16:
            return [tensor.numpy(force=True)]  # a view, which shows a write through `.data` too
        self._mark_readers += [] if tensor.is_inference() else [partial(_version, tensor)]
        return ()

    def _enter_container(self, container: Any) -> Iterable[Any]:
        if isinstance(container, tuple):
            return container if len(container) <= _MOST_ITEMS else ()
        self._mark_readers.append(container.__len__)
        keys = container if isinstance(container, dict) else range(len(container))
        return self._items(container, keys) if len(container) <= _MOST_ITEMS else ()

    def _enter_function(self, function: FunctionType) -> Iterable[Any]:
        if not is_users(function.__globals__.get("__name__")):
            return [getattr(function, "__wrapped__", None)]
        global_names, attributes = _names_in(function.__code__)
        self.names |= attributes
        cells = [cell for cell in function.__closure__ or () if _is_filled(cell)]
        self._object_readers += [partial(_contents, cell) for cell in cells]
        return [
            *self._items(function.__globals__, global_names & function.__globals__.keys()),
            *map(_contents, cells),
            *(function.__defaults__ or ()),
            *(function.__kwdefaults__ or {}).values(),
        ]

    def _enter_object(self, value: Any) -> Iterable[Any]:
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, partial):
            return value.func, value.args, value.keywords
        if isinstance(value, Lookup):
            return vars(value).values()
        is_network = isinstance(value, torch.nn.Module)
        if not (is_network or is_users(type(value).__module__)):
            return ()
        self._namespaces.append((getattr(value, "__dict__", {}), set()))
        self.names |= {"__call__", "__getitem__", "forward"}
        if is_network:
            self.names |= {"_parameters", "_buffers", "_modules", "training"}
        return [type(value)]

    def _named_attributes(self) -> Iterator[Any]:
        for namespace, done in self._namespaces:
            new = (self.names & namespace.keys()) - done
            done |= new
            yield from self._items(namespace, new)

    def _items(self, holder: Any, keys: Iterable[Any]) -> list[Any]:
        readers = [partial(operator.getitem, holder, key) for key in keys]
        self._object_readers += readers
        return [read() for read in readers]


def is_users(module: str | None) -> bool:
    return str(module).partition(".")[0] not in _LIBRARIES


def is_same(first: Any, second: Any) -> bool:
    """A number or a text that is assigned again, with the value that it had, is no change."""
    return first is second or (isinstance(first, int | float | str) and repr(first) == repr(second))


@lru_cache(maxsize=1024)
def _names_in(code: CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """Return the globals that `code` reads, and the names that it may read as attributes."""
    read = {each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"}
    attributes = {*code.co_names, *(each for each in code.co_consts if isinstance(each, str))}
    for inner in (_names_in(each) for each in code.co_consts if isinstance(each, CodeType)):
        read |= inner[0]
        attributes |= inner[1]
    return frozenset(read), frozenset(attributes)


def _is_filled(cell: Any) -> bool:
    try:
        _contents(cell)
    except ValueError:
        return False
    return True
