"""`State`, `Input` and `Output`: a signal's name, with the features of that signal.

To add a feature, add a `Field` to one of these classes. That makes it an argument, and a setting
at the path `outputs.NAME.FIELD`.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, ClassVar, Generic, Self, TypeVar

from filterbench.plants.checks import as_flag, as_number
from filterbench.plants.errors import InputError, unknown_name

T = TypeVar("T")
Range = tuple[float | None, float | None]


class Field(Generic[T]):
    """One feature of a signal. `check` takes a label and a value, and returns the value to keep.

    Signals of one name, such as a state and the output that reads it, have the same value of a
    field that `is_shared`, unless each gives its own.
    """

    def __init__(self, default: T, check: Callable[[str, Any], T], is_shared: bool = False) -> None:
        self.default, self.check, self.is_shared = default, check, is_shared

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, variable: Any, owner: type) -> T:
        return vars(variable).get(self.name, self.default) if variable else self.default

    def __set__(self, variable: Any, value: Any) -> None:
        path = f"{variable.kind}.{variable}.{self.name}"
        raise AttributeError(f"A signal cannot be changed. Change the plant's setting {path}.")


def _as_text(label: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{label} must be text, not {value!r}.")
    return value


def as_dead_time(label: str, value: Any) -> float:
    """Return `value` as a time of zero or more."""
    if (time := as_number(label, value)) < 0:
        raise InputError(f"{label} must not be negative, not {time:g}.")
    return time


def as_range(label: str, ends: Any) -> Range:
    """Return `ends` as `(low, high)`, with None where there is no limit."""
    if isinstance(ends, str) or not isinstance(ends, Sequence) or len(ends) != 2:
        raise InputError(f"{label} must be (low, high), with None for no limit, not {ends!r}.")
    low, high = (
        None if end in (None, absent) else as_number(label, end)
        for end, absent in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise InputError(f"{label} must have its low limit below its high one, not {ends!r}.")
    return low, high


class Variable(str):
    """A signal's name that also carries features. `vars` of it holds the fields that were given.

    A field that is given as None has its default.
    """

    kind: ClassVar[str]
    """The attribute of a plant that lists signals of this class."""

    unit = Field("", _as_text, is_shared=True)

    def __new__(cls, name: str, **fields: Any) -> Self:
        if not isinstance(name, str):
            raise InputError(f"The name of a signal must be text, not {name!r}.")
        variable, known = super().__new__(cls, name), fields_of(cls)
        for key, value in fields.items():
            if key not in known:
                raise unknown_name(f"field of {cls.kind}.{name}:", key, known)
            field, label = known[key], f"{cls.kind}.{name}.{key}"
            vars(variable)[key] = field.default if value is None else field.check(label, value)
        return variable

    def without(self, field: str) -> Self:
        """Return this signal as if `field` had not been given."""
        return type(self)(self, **{key: value for key, value in vars(self).items() if key != field})

    def __repr__(self) -> str:
        fields = (f"{key}={value!r}" for key, value in vars(self).items())
        return f"{type(self).__name__}({', '.join([repr(str(self)), *fields])})"


class State(Variable):
    """`State(name, *, unit, angle, position, period)` names a state, and gives its features.

    An `angle` is in radians, and wraps. `position` is where the state lies along the plant, and
    `period` is the distance after which positions repeat, as they do round a ring.
    """

    kind = "states"

    angle = Field(False, as_flag, is_shared=True)
    position = Field[float | None](None, as_number, is_shared=True)
    period = Field[float | None](None, partial(as_number, above=0))


class Input(Variable):
    """`Input(name, *, unit, delay)` names an input, and gives its features.

    `delay` is the input's dead time, in the plant's unit of time.
    """

    kind = "inputs"

    delay = Field(0.0, as_dead_time)


class Output(Variable):
    """`Output(name, *, unit, angle, saturation, position)` names a sensor, and gives its features.

    `saturation` is the sensor's range `(low, high)`, where None stands for no limit. `angle` and
    `position` are as for a `State`.
    """

    kind = "outputs"

    angle = Field(False, as_flag, is_shared=True)
    saturation = Field[Range]((None, None), as_range)
    position = Field[float | None](None, as_number, is_shared=True)


KINDS: dict[str, type[Variable]] = {each.kind: each for each in (State, Input, Output)}


@cache
def fields_of(kind: type[Variable]) -> dict[str, Field]:
    """Return the fields of a class of signals, by name."""
    members = (item for owner in reversed(kind.__mro__) for item in vars(owner).items())
    return {name: member for name, member in members if isinstance(member, Field)}
