"""Translate the attributes that release 0.2.0 reserved on a plant.

A class written for release 0.1.0 may use these names for something of its own. So an attribute is
a declaration only if it has the form of one, and none of the class's own methods reads it.
"""

import functools
import logging
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from filterbench.plants import features
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.legacy.bytecode import (
    defines_itself,
    own_classes,
    reads_itself,
    uses_itself,
)
from filterbench.plants.variables import KINDS, Input, Output, State, Variable, fields_of

log = logging.getLogger(__name__)

_RESERVED = ("angles", "delays", "saturation", "integrator", "transitions", "D")
_FIELDS = {"units": "unit", "angles": "angle", "delays": "delay", "saturation": "saturation"}
_BY_SIGNAL = {"delays": (Input, "dead time"), "saturation": (Output, "(low, high)")}


def layers(plant: Any, declared: Sequence[Variable]) -> list[Sequence[Variable]]:
    """Return a plant's declared signals and what its old names say, with the weakest first.

    An old name wins if it was set on the plant itself, or on a subclass of the declaring class.
    """
    found = {"units": _units(plant), "angles": _angles(plant)}
    found |= {name: _by_signal(plant, name) for name in _BY_SIGNAL}
    ordered = [declared]
    for name, given in found.items():
        if given is None:
            continue
        field = _FIELDS[name]
        outranked = [v for v in declared if field in vars(v) and _outranks(plant, name, v.kind)]
        # `units` also holds the unit of time, so it clears no signal that it leaves out.
        cleared = [] if name == "units" else [type(v)(v, **{field: None}) for v in outranked]
        names = set(outranked)
        ordered = [given, *ordered, cleared, [each for each in given if each in names]]
    return ordered


def setting(plant: Any, name: str, given: Any) -> Any:
    """Return the value to keep for a keyword. `delays` and `saturation` change only where it says.

    The class's signals are always named, so that a stored value means the same when it is loaded.
    """
    if name not in _FIELDS or uses_itself(type(plant), name):
        return given
    field, is_by_name = _FIELDS[name], isinstance(given, Mapping) and bool(given)
    # The later keyword wins over an earlier one of the new form.
    changed = (
        each.without(field) if not is_by_name or each in given else each
        for each in plant._features.changed
    )
    plant._features = plant._features._replace(changed=features.merged(changed))
    if name not in _BY_SIGNAL or given is None or (isinstance(given, Mapping) and not given):
        return given
    kind, usual, present = _BY_SIGNAL[name][0], getattr(type(plant), name), getattr(plant, name)
    usual, present = (value if isinstance(value, Mapping) else {} for value in (usual, present))
    if not is_by_name:
        if usual:
            raise InputError(f"plant.{name} goes by name, as in {dict(usual)}, not {given!r}.")
        return given
    if name not in vars(plant):
        declared = (*plant._features.declared, *getattr(plant, kind.kind, ()))
        own = {str(v): vars(v)[field] for v in declared if type(v) is kind and field in vars(v)}
        is_outranked = _outranks(plant, name, kind.kind)
        present = present if is_outranked else {**present, **own}
    return {**dict.fromkeys(usual, fields_of(kind)[field].default), **present, **given}


def adapt_class(kind: Any) -> None:
    """Give a new class of plants the attributes that programs for earlier releases expect."""
    # Our defaults must not hide what a mixin that is listed after `Plant` defines.
    for name in _RESERVED:
        owners = [owner for owner in kind.__mro__ if name in vars(owner)]
        own = [owner for owner in owners if owner in own_classes(kind)]
        if own and own[0] is not owners[0]:
            setattr(kind, name, vars(own[0])[name])
    if kind not in own_classes(kind):  # users read and inherit these from the built-in plants
        declared = [each for key in KINDS for each in _declared_by(kind, key)]
        kind.units = kind.units | {str(each): each.unit for each in declared if each.unit}
        if angles := [str(each) for each in declared if vars(each).get("angle")]:
            kind.angles = tuple(angles)


def misspelt(kind: type) -> Iterator[tuple[str, str]]:
    """Yield each attribute that nothing reads, with the reserved name that it is close to."""
    for owner in own_classes(kind):
        for name, value in vars(owner).items():
            is_idle = isinstance(value, Mapping | tuple | list) and not uses_itself(kind, name)
            if is_idle and name not in _RESERVED:
                yield from ((name, meant) for meant in get_close_matches(name, _RESERVED, 1, 0.8))


@functools.cache
def say_it_is_ignored(kind: type, name: str, form: str) -> None:
    """Warn, once, that an attribute with a reserved name does not have the form it needs."""
    log.warning(
        "filterbench does not act on %s.%s. To be a declaration, it must %s.",
        *(kind.__name__, name, form),
    )


def _units(plant: Any) -> list[Variable] | None:
    if not isinstance(units := getattr(plant, "units", None), Mapping):
        return None
    texts = (item for item in units.items() if all(isinstance(part, str) for part in item))
    return [State(name, unit=unit) for name, unit in texts]  # signals of one name share a unit


def _angles(plant: Any) -> list[Variable] | None:
    names: Any = getattr(plant, "angles", None)  # a property of that name may not work yet
    if names is None:
        return []
    known = (*plant.states, *plant.outputs)
    names = (names,) if isinstance(names, str) and names in known else names
    is_list = isinstance(names, Sequence | set) and not isinstance(names, str)
    has_form = is_list and all(isinstance(name, str) for name in names)
    if not _is_for_us(plant, "angles", names, has_form, "list names of states and outputs"):
        return None
    for name in names:
        if name not in known:
            raise unknown_name("state or output in plant.angles:", name, dict.fromkeys(known))
    return [kind(name, angle=True) for name in sorted(names) for kind in (State, Output)]


def _by_signal(plant: Any, name: str) -> list[Variable] | None:
    if (given := getattr(plant, name, None)) is None:
        return []
    kind, meaning = _BY_SIGNAL[name]
    noun, signals = kind.__name__.lower(), getattr(plant, kind.kind)
    form = f"map an {noun}'s name to its {meaning}"
    if not _is_for_us(plant, name, given, isinstance(given, Mapping), form):
        return None
    field = fields_of(kind)[_FIELDS[name]]
    for signal, value in given.items():
        if signal not in signals:
            raise unknown_name(f"{noun} in plant.{name}:", signal, signals)
        field.check(f"plant.{name} of {signal}", value)
    return [kind(signal, **{field.name: value}) for signal, value in given.items()]


def _outranks(plant: Any, name: str, kind: str) -> bool:
    """Return whether an old name was set later than the signals of `kind` were declared."""
    owners = type(plant).__mro__
    declaring = next((i for i, owner in enumerate(owners) if _declared_by(owner, kind)), 0)
    later = (owner for owner in owners[:declaring] if owner in own_classes(type(plant)))
    return any(name in vars(owner) for owner in (plant, *later))


def _declared_by(owner: type, kind: str) -> list[Variable]:
    names = vars(owner).get(kind)
    return [v for v in names if isinstance(v, Variable)] if isinstance(names, tuple | list) else []


def _is_for_us(plant: Any, name: str, value: Any, has_form: bool, form: str) -> bool:
    kind: type = type(plant)
    if has_form and value and reads_itself(kind, name):
        _say_it_is_left_alone(kind, name)
        return False
    if not (has_form or callable(value) or uses_itself(kind, name)):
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
