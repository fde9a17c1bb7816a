"""Work out each signal's features, from what a plant's class declares and what keywords change."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.variables import KINDS, Variable, fields_of

AnyVariable = TypeVar("AnyVariable", bound=Variable)


class Features(NamedTuple):
    """The signals of a plant that have any field. The plant itself lists plain names."""

    declared: tuple[Variable, ...] = ()
    changed: tuple[Variable, ...] = ()  # by keyword
    resolved: tuple[Variable, ...] = ()


def variables(plant: Any, kind: type[AnyVariable]) -> tuple[AnyVariable, ...]:
    """Return all of a plant's states, inputs or outputs, with their fields as they now stand."""
    found = {each: each for each in plant._features.resolved if isinstance(each, kind)}
    return tuple(found.get(name) or kind(str(name)) for name in getattr(plant, kind.kind))


def is_path(key: Any) -> bool:
    """Return whether a setting's key leads to fields, as `outputs` and `outputs.T.unit` do."""
    return isinstance(key, str) and key.partition(".")[0] in KINDS


def changes_in(key: str, value: Any) -> Iterator[tuple[type[Variable], str, str, Any]]:
    """Yield the kind, name, field and value of each change. A path may be dotted or nested."""
    kind, _, path = key.partition(".")
    name, dot, field = path.rpartition(".")
    if dot:
        yield KINDS[kind], name, field, value
        return
    by_name = {path: value} if path else value
    if not isinstance(by_name, Mapping) or not all(
        isinstance(v, Mapping) for v in by_name.values()
    ):
        raise InputError(
            f"plant.{key} cannot be {value!r}. A signal is changed one field at a time, as in "
            f"plant.{kind}.NAME.unit=K."
        )
    for name, fields in by_name.items():
        yield from ((KINDS[kind], str(name), str(field), new) for field, new in fields.items())


def field_value(plant: Any, kind: type[Variable], name: str, field: str) -> Any:
    """Return the present value of one field of one signal."""
    check_name(plant, kind(name, **{field: None}))
    return next(getattr(each, field) for each in variables(plant, kind) if each == name)


def check_name(plant: Any, variable: Variable) -> None:
    """Refuse a signal that the plant does not list under that kind."""
    if variable not in (names := getattr(plant, variable.kind)):
        raise unknown_name(f"name in plant.{variable.kind}:", variable, map(str, names))


def as_settings(changed: Iterable[Variable]) -> dict[str, Any]:
    """Return changes as the nested keywords that would make them."""
    settings: dict[str, Any] = {}
    for each in changed:
        settings.setdefault(each.kind, {})[str(each)] = dict(vars(each))
    return settings


def behaviour(plant: Any) -> dict[str, Any]:
    """Return the fields that bear on what a plant does, as nested settings. Units do not."""
    return as_settings(merged(each.without("unit") for each in plant._features.resolved))


def merged(given: Iterable[Variable]) -> tuple[Variable, ...]:
    """Return each signal once, with all its fields. Where one is given twice, the last counts."""
    fields: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for each in given:
        fields[each.kind, str(each)] |= vars(each)
    return tuple(KINDS[kind](name, **own) for (kind, name), own in fields.items() if own)


def take_declarations(plant: Any) -> tuple[Variable, ...]:
    """Return the signals that a plant declares, and leave it with their plain names.

    Names end up in YAML, tables and users' code, and some of those take no subclass of `str`.
    """
    declared = list(plant._features.declared)
    listed = {kind: dict.fromkeys(getattr(plant, kind)) for kind in KINDS}
    for kind, names in listed.items():
        if not (found := [each for each in names if isinstance(each, Variable)]):
            continue
        # `outputs = states` is fine, since each of those is also where it belongs.
        if stray := [v for v in found if v.kind != kind and v not in listed[v.kind]]:
            raise InputError(f"{plant.name}.{kind} lists {stray[0]!r}, which is of another kind.")
        declared = [each for each in declared if each.kind != kind] + found
        vars(plant)[kind] = tuple(map(str, names))
    return merged(declared)


def resolve(plant: Any, layers: Iterable[Sequence[Variable]]) -> tuple[Variable, ...]:
    """Lay each layer of fields over those before it, and return the signals that result."""
    names = {kind: set(getattr(plant, kind)) for kind in KINDS}
    every = (each for layer in layers for each in (*_namesakes(layer), *layer))
    return merged(each for each in every if each in names[each.kind])


def _namesakes(layer: Sequence[Variable]) -> Iterator[Variable]:
    """Yield a signal of every kind for each one in `layer`, with the fields that they share."""
    for kind in KINDS.values():
        shared = {name for name, field in fields_of(kind).items() if field.is_shared}
        for each in layer:
            yield kind(each, **{key: value for key, value in vars(each).items() if key in shared})
