"""Read a plant's `angles`, `saturation` and `delays`, and whether it has feedthrough.

A class written for release 0.1.0 may use these names for something of its own. So an attribute is
a declaration only if it has the form of one, and none of the class's own methods reads it.
"""

import dis
import functools
import inspect
import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import CodeType
from typing import Any, NamedTuple

from filterbench.plants.checks import as_number
from filterbench.plants.errors import InputError, unknown_name

log = logging.getLogger(__name__)

_ADDED_SETTINGS = ("angles", "delays", "saturation", "integrator", "transitions", "D")
_MOST_SAMPLES = 10_000  # of dead time, each of which every run has to remember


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
    has_form = is_list and all(isinstance(name, str) for name in names)
    if not _is_for_us(plant, "angles", has_form, "list names of states and outputs"):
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
        if time > _MOST_SAMPLES * plant.dt:
            raise InputError(
                f"plant.delays of {name} is {time / plant.dt:.3g} steps of plant.dt, past the "
                f"limit of {_MOST_SAMPLES}. Is it in the plant's unit of time?"
            )
    return times if any(times) else ()


def needs_inputs(measure: Callable[..., Any]) -> bool:
    """Whether a plant's bound `measure` must be given `u` as well as `x`."""
    parameters = inspect.signature(measure).parameters.values()
    positional = (p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))
    return sum(each.default is each.empty for each in positional) == 2


def uncover_mixins(kind: type) -> None:
    """Keep our defaults from hiding what a mixin that is listed after `Plant` defines."""
    for name in _ADDED_SETTINGS:
        owners = [owner for owner in kind.__mro__ if name in vars(owner)]
        own = [owner for owner in owners if owner in _own_classes(kind)]
        if own and own[0] is not owners[0]:
            setattr(kind, name, vars(own[0])[name])


def defines_itself(kind: type, name: str) -> bool:
    """Whether a class that the user wrote gives `kind` an attribute of this name."""
    owners = _own_classes(kind)
    return any(name in vars(owner) or name in inspect.get_annotations(owner) for owner in owners)


def reads_itself(kind: type, name: str) -> bool:
    """Whether a method that the user wrote for `kind` reads an attribute of this name."""
    return ("LOAD_ATTR", name) in _attribute_uses(kind)


@functools.cache
def _attribute_uses(kind: type) -> set[tuple[str, str]]:
    members = (getattr(m, "fget", m) for owner in _own_classes(kind) for m in vars(owner).values())
    functions = (inspect.unwrap(member) for member in members if inspect.isfunction(member))
    return {use for f in functions if inspect.isfunction(f) for use in _uses_in(f.__code__)}


def _uses_in(code: CodeType) -> Iterator[tuple[str, str]]:
    yield from ((op.opname, op.argval) for op in dis.get_instructions(code) if "ATTR" in op.opname)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _uses_in(inner)


def _own_classes(kind: type) -> list[type]:
    return [owner for owner in kind.__mro__ if not owner.__module__.startswith("filterbench.")]


def _is_for_us(plant: Any, name: str, has_form: bool, form: str) -> bool:
    kind: type = type(plant)
    value = getattr(plant, name)
    if has_form and value and reads_itself(kind, name):
        _say_it_is_left_alone(kind, name)
        return False
    is_used = any(used == name for _, used in _attribute_uses(kind))
    if not (has_form or value is None or is_used or defines_itself(kind, name)):
        raise InputError(f"plant.{name} must {form}, not be {value!r}.")
    return has_form


@functools.cache
def _say_it_is_left_alone(kind: type, name: str) -> None:
    log.warning(
        "%s reads self.%s in its own methods, so filterbench does not act on it. "
        "To declare %s, let those methods use another name.",
        *(kind.__name__, name, name),
    )


def _by_signal(plant: Any, name: str, kind: str, signals: Sequence[str]) -> Mapping[str, Any]:
    given = getattr(plant, name)
    if not _is_for_us(
        plant, name, isinstance(given, Mapping), f"map each {kind}'s name to its own"
    ):
        return {}
    for signal in given:
        if signal not in signals:
            raise unknown_name(f"{kind} in plant.{name}:", signal, signals)
    return given


def _places(names: Any, among: Sequence[str]) -> tuple[int, ...]:
    return tuple(index for index, name in enumerate(among) if name in names)
