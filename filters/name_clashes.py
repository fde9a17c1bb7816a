"""Keep a user's filter as it was when its base gains an option with a name that it already has."""

import functools
import inspect
import logging
from collections.abc import Collection
from dataclasses import KW_ONLY, fields, make_dataclass
from typing import Any

from filterbench.plants.legacy import own_classes

log = logging.getLogger(__name__)


def keep_own_order(kind: type, new_options: Collection[str]) -> None:
    """Call this before `dataclass` sees `kind`. `new_options` are keyword-only in its bases.

    A field that is declared again keeps the place where the last base first had it, ahead of the
    fields in between. So `kind` gets one more base, which only lists the fields as it wrote them.
    """
    annotations = inspect.get_annotations(kind).items()
    own = [name for name, hint in annotations if hint not in (KW_ONLY, "KW_ONLY")]
    inherited = {each.name: each for each in fields(kind)}
    taken = {
        name
        for name in new_options
        if name in own and name in inherited and inherited[name].kw_only
    }
    if taken:
        names = dict.fromkeys([*(name for name in inherited if name not in taken), *own])
        kind.__bases__ += (make_dataclass("FieldOrder", names, frozen=True, repr=False, eq=False),)


@functools.cache
def keep_own_members(kind: type, new_options: Collection[str]) -> None:
    """Call this after `dataclass` has seen `kind`, whose `__init__` assigns every option.

    That would hide a constant or a method of the same name, and fail on a property.
    """
    inherited = {each.name: each.default for each in fields(kind)}
    for name in inherited.keys() & new_options:
        owners = [owner for owner in own_classes(kind) if name in vars(owner)]
        if owners and not any(_declares_field(owner, name) for owner in own_classes(kind)):
            setattr(kind, name, OwnMember(name, vars(owners[0])[name], inherited[name]))


@functools.cache
def say_it_is_left_alone(kind: type, name: str) -> None:
    log.warning(
        "%s both defines and reads `%s`, so filterbench does not act on it. For the built-in "
        "option, remove that definition and give it as a keyword.",
        *(kind.__name__, name),
    )


class OwnMember:
    """A user's class attribute, which the default of an option does not hide."""

    def __init__(self, name: str, member: Any, default: Any) -> None:
        self._name, self._member, self._default = name, member, default

    def __get__(self, instance: Any, kind: type) -> Any:
        if hasattr(type(self._member), "__get__"):
            return self._member.__get__(instance, kind)
        return getattr(instance, "__dict__", {}).get(self._name, self._member)

    def __set__(self, instance: Any, value: Any) -> None:
        if value is not self._default:
            vars(instance)[self._name] = value


def _declares_field(owner: type, name: str) -> bool:
    return "__dataclass_fields__" in vars(owner) and name in inspect.get_annotations(owner)
