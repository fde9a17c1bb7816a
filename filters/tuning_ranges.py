"""The settings that `tune` may choose."""

import dataclasses
from typing import Any, NamedTuple

from filterbench.plants.checks import as_flag, as_number

_KEY = "filterbench.tuning_range"


class TuningRange(NamedTuple):
    low: float
    high: float
    log: bool = False
    on_request: bool = False  # whether it is tuned only when it is asked for by name


def tunable(default: float, low: float, high: float, *, log: bool = False) -> Any:
    """Declare a filter's setting, as in `gain: float = tunable(0.5, 0.01, 1, log=True)`.

    Tuning searches from `low` to `high`, on a logarithmic scale with `log`.
    """
    low = as_number("The low end of a tunable setting", low, *[0] * as_flag("log", log))
    high = as_number("The high end of a tunable setting", high, above=low)
    return tunable_field(
        as_number("The default of a tunable setting", default), TuningRange(low, high, log)
    )


def tunable_field(default: float | None, limits: TuningRange, **options: Any) -> Any:
    # An object of its own, by which `is_default` tells it from an equal number that a user gave.
    own = None if default is None else float(repr(default))
    return dataclasses.field(default=own, metadata={_KEY: limits}, **options)


def tuning_range(field: dataclasses.Field[Any]) -> TuningRange | None:
    return field.metadata.get(_KEY)


def is_default(method: Any, field: dataclasses.Field[Any]) -> bool:
    return getattr(method, field.name) is field.default
