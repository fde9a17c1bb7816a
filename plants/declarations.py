"""Read a plant's `angles`, `saturation` and `delays`.

A class written for release 0.1.0 may use these names for something of its own. So an attribute is
a declaration only if it has the form of one, and none of the class's own methods reads it.
"""

import dis
import functools
import inspect
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from types import CodeType
from typing import Any, NamedTuple

from filterbench.plants.checks import as_number
from filterbench.plants.errors import InputError, unknown_name

log = logging.getLogger(__name__)


class Limits(NamedTuple):
    """The range of a sensor that saturates. An open end is infinite."""

    output: int
    low: float
    high: float


def angles(plant: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return which states, and which outputs, are angles."""
    names, known = plant.angles, (*plant.states, *plant.outputs)
    names = (names,) if isinstance(names, str) and names in known else names
    is_list = isinstance(names, Sequence | set) and not isinstance(names, str)
    if not (is_list and all(isinstance(n, str) for n in names) and _is_for_us(plant, "angles")):
        return (), ()
    for name in names:
        if name not in known:
            raise unknown_name("state or output in plant.angles:", name, dict.fromkeys(known))
    return _places(names, plant.states), _places(names, plant.outputs)


def saturation(plant: Any) -> tuple[Limits, ...]:
    found = []
    for name, ends in _by_signal(plant, "saturation", "output", plant.outputs).items():
        label = f"plant.saturation of {name}"
        if isinstance(ends, str) or not isinstance(ends, Sequence) or len(ends) != 2:
            raise InputError(f"{label} must be (low, high), with None for no limit, not {ends!r}.")
        low, high = (
            absent if end in (None, absent) else as_number(label, end)
            for end, absent in zip(ends, (-math.inf, math.inf), strict=True)
        )
        if low >= high:
            raise InputError(f"{label} must have its low limit below its high one, not {ends!r}.")
        if plant.outputs.index(name) in angles(plant)[1]:
            raise InputError(f"{name} cannot both wrap, as an angle, and saturate.")
        if (low, high) != (-math.inf, math.inf):
            found.append(Limits(plant.outputs.index(name), low, high))
    return tuple(sorted(found))


def delays(plant: Any) -> tuple[float, ...]:
    """Return each input's dead time, or nothing if none has any."""
    given = _by_signal(plant, "delays", "input", plant.inputs)
    times = tuple(as_number(f"plant.delays of {n}", given.get(n, 0)) for n in plant.inputs)
    for name, time in zip(plant.inputs, times, strict=True):
        if time < 0:
            raise InputError(f"plant.delays of {name} must not be negative, not {time:g}.")
    return times if any(times) else ()


@functools.cache
def reads_itself(kind: type, name: str) -> bool:
    """Whether a method that the user wrote for `kind` reads an attribute of this name."""
    owners = (owner for owner in kind.__mro__ if not owner.__module__.startswith("filterbench."))
    members = (getattr(m, "fget", m) for owner in owners for m in vars(owner).values())
    functions = (inspect.unwrap(member) for member in members if inspect.isfunction(member))
    return any(name in _attributes_read(function.__code__) for function in functions)


def _attributes_read(code: CodeType) -> Iterator[str]:
    yield from (op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_ATTR")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _attributes_read(inner)


def _is_for_us(plant: Any, name: str) -> bool:
    if not getattr(plant, name):
        return False
    if is_own := reads_itself(type(plant), name):
        _say_it_is_left_alone(type(plant), name)
    return not is_own


@functools.cache
def _say_it_is_left_alone(kind: type, name: str) -> None:
    log.warning(
        "%s reads self.%s in its own methods, so filterbench does not act on it. "
        "To declare %s, let those methods use another name.",
        *(kind.__name__, name, name),
    )


def _by_signal(plant: Any, name: str, kind: str, signals: Sequence[str]) -> Mapping[str, Any]:
    given = getattr(plant, name)
    if not (isinstance(given, Mapping) and _is_for_us(plant, name)):
        return {}
    for signal in given:
        if signal not in signals:
            raise unknown_name(f"{kind} in plant.{name}:", signal, signals)
    return given


def _places(names: Any, among: Sequence[str]) -> tuple[int, ...]:
    return tuple(index for index, name in enumerate(among) if name in names)
