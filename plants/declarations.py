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
from difflib import get_close_matches
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from filterbench.plants.checks import as_number
from filterbench.plants.errors import InputError, unknown_name

log = logging.getLogger(__name__)

_ADDED_SETTINGS = ("angles", "delays", "saturation", "integrator", "transitions", "D")
_NOTHING = {"delays": 0.0, "saturation": (None, None)}  # for one signal
_MOST_SAMPLES = 10_000  # of dead time, each of which every run has to remember


class Limits(NamedTuple):
    """The range of a sensor that saturates. An open end is infinite."""

    output: int
    low: float
    high: float


def angles(plant: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return which states, and which outputs, are angles."""
    names: Any = getattr(plant, "angles", None)  # a property of that name may not work yet
    known = (*plant.states, *plant.outputs)
    names = (names,) if isinstance(names, str) and names in known else names
    is_list = isinstance(names, Sequence | set) and not isinstance(names, str)
    has_form = is_list and all(isinstance(name, str) for name in names)
    if not _is_for_us(plant, "angles", names, has_form, "list names of states and outputs"):
        return (), ()
    for name in names:
        if name not in known:
            raise unknown_name("state or output in plant.angles:", name, dict.fromkeys(known))
    return _places(names, plant.states), _places(names, plant.outputs)


def saturation(plant: Any) -> tuple[Limits, ...]:
    found, given = [], _by_signal(plant, "saturation", "output", plant.outputs, "(low, high)")
    for name, ends in given.items():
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
    given = _by_signal(plant, "delays", "input", plant.inputs, "dead time")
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


def with_other_signals(plant: Any, name: str, given: Any) -> Any:
    """Return the new value of a setting. `delays` and `saturation` change only where it says.

    The class's signals are always named, so that a stored value means the same when it is loaded.
    """
    is_cleared = given is None or (isinstance(given, Mapping) and not given)
    if name not in _NOTHING or is_cleared or uses_itself(type(plant), name):
        return given
    declared = getattr(type(plant), name, None)
    if not isinstance(given, Mapping):
        if isinstance(declared, Mapping) and declared:
            raise InputError(f"plant.{name} goes by name, as in {dict(declared)}, not {given!r}.")
        return given
    declared, present = (
        value if isinstance(value, Mapping) else {} for value in (declared, getattr(plant, name))
    )
    return {**dict.fromkeys(declared, _NOTHING[name]), **present, **given}


def misspelt(kind: type) -> Iterator[tuple[str, str]]:
    """Yield each attribute that nothing reads, with the declaration that it is close to."""
    for owner in own_classes(kind):
        for name, value in vars(owner).items():
            is_idle = isinstance(value, Mapping | tuple | list) and not uses_itself(kind, name)
            if is_idle and name not in _ADDED_SETTINGS:
                yield from (
                    (name, meant) for meant in get_close_matches(name, _ADDED_SETTINGS, 1, 0.8)
                )


def needs_inputs(measure: Callable[..., Any]) -> bool:
    """Whether a plant's bound `measure` must be given `u` as well as `x`."""
    try:
        parameters = inspect.signature(measure, follow_wrapped=False).parameters.values()
        if any(p.kind is p.VAR_POSITIONAL for p in parameters):  # a decorator that passes all on
            parameters = inspect.signature(measure).parameters.values()
    except ValueError:  # a built-in function, as in `measure = torch.sin`
        return False
    positional = (p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))
    return sum(each.default is each.empty for each in positional) == 2


def uncover_mixins(kind: type) -> None:
    """Keep our defaults from hiding what a mixin that is listed after `Plant` defines."""
    for name in _ADDED_SETTINGS:
        owners = [owner for owner in kind.__mro__ if name in vars(owner)]
        own = [owner for owner in owners if owner in own_classes(kind)]
        if own and own[0] is not owners[0]:
            setattr(kind, name, vars(own[0])[name])


def defines_itself(kind: type, name: str) -> bool:
    """Whether a class that the user wrote gives `kind` an attribute of this name."""
    owners = own_classes(kind)
    return any(name in vars(owner) or name in inspect.get_annotations(owner) for owner in owners)


def reads_itself(kind: type, name: str) -> bool:
    """Whether a method that the user wrote for `kind` reads an attribute of this name."""
    return ("LOAD_ATTR", name) in _attribute_uses(kind)


def uses_itself(kind: type, name: str) -> bool:
    """Whether such a method reads or assigns it."""
    return any(used == name for _, used in _attribute_uses(kind))


@functools.cache
def say_it_is_ignored(kind: type, name: str, form: str) -> None:
    log.warning(
        "filterbench does not act on %s.%s. To be a declaration, it must %s.",
        *(kind.__name__, name, form),
    )


@functools.cache
def _attribute_uses(kind: type) -> set[tuple[str, str]]:
    """In the user's methods, and in the functions of their module that those call."""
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
    """Return those that the user wrote. The ones that `dataclass` adds touch every field."""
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
    return [owner for owner in kind.__mro__ if not owner.__module__.startswith("filterbench.")]


def _is_for_us(plant: Any, name: str, value: Any, has_form: bool, form: str) -> bool:
    kind: type = type(plant)
    if has_form and value and reads_itself(kind, name):
        _say_it_is_left_alone(kind, name)
        return False
    if not (has_form or value is None or callable(value) or uses_itself(kind, name)):
        if not defines_itself(kind, name):
            raise InputError(f"plant.{name} must {form}, not be {value!r}.")
        say_it_is_ignored(kind, name, form)
    return has_form


@functools.cache
def _say_it_is_left_alone(kind: type, name: str) -> None:
    log.warning(
        "%s reads self.%s in its own methods, so filterbench does not act on it. "
        "To declare %s, let those methods use another name.",
        *(kind.__name__, name, name),
    )


def _by_signal(
    plant: Any, name: str, kind: str, signals: Sequence[str], meaning: str
) -> Mapping[str, Any]:
    given: Any = getattr(plant, name, None)
    form = f"map an {kind}'s name to its {meaning}"
    if not _is_for_us(plant, name, given, isinstance(given, Mapping), form):
        return {}
    for signal in given:
        if signal not in signals:
            raise unknown_name(f"{kind} in plant.{name}:", signal, signals)
    return given


def _places(names: Any, among: Sequence[str]) -> tuple[int, ...]:
    return tuple(index for index, name in enumerate(among) if name in names)
