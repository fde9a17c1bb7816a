"""Which of a filter's settings are tuned, and the filter with other values of them."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from filterbench.filters.filter import Filter
from filterbench.filters.learned_filter import LearnedFilter
from filterbench.filters.noise_scales import NoiseScales, noise_channels
from filterbench.filters.tuning_ranges import TuningRange, is_default, tuning_range
from filterbench.plants.plant import Plant


class Setting(NamedTuple):
    within: str  # the path to the filter that has it, such as "inner."
    name: str  # such as "q_scale", or "q_scale.level" for one channel
    limits: TuningRange
    default: float  # NaN where the filter works it out
    is_given: bool  # by the user

    @property
    def path(self) -> str:
        return self.within + self.name


def settings_of(method: Filter, model: Plant, within: str = "") -> Iterator[Setting]:
    """Yield all that can be tuned, with that of any filter inside. A trained one has nothing."""
    for field in () if isinstance(method, LearnedFilter) else dataclasses.fields(method):
        if isinstance(value := getattr(method, field.name), Filter):
            yield from settings_of(value, model, f"{within}{field.name}.")
        elif limits := tuning_range(field):
            default: Any = math.nan if field.default is None else field.default
            whole = Setting(within, field.name, limits, default, not is_default(method, field))
            yield whole
            is_scale = field.name in ("q_scale", "r_scale") and isinstance(method, NoiseScales)
            for channel in noise_channels(model, field.name) if is_scale else ():
                part = limits._replace(on_request=True)
                yield whole._replace(name=f"{field.name}.{channel}", limits=part)


def wanted(settings: Sequence[Setting], names: Sequence[str] | None) -> list[Setting]:
    """Return the settings that `names` asks for, or else those that are tuned by default."""
    if names is None:
        return [each for each in settings if not each.limits.on_request]
    return [each for name in names for each in settings if each.name == name]


def with_values(method: Filter, values: Mapping[str, Any]) -> Filter:
    """`values` go by their settings' paths. Each is a number, or a tensor `(runs,)`."""
    changes: dict[str, Any] = {}
    for path, value in values.items():
        name, _, rest = path.partition(".")
        changes[name] = changes.get(name, {}) | {rest: value} if rest else value
    for name, change in changes.items():
        if isinstance(inner := getattr(method, name), Filter):
            changes[name] = with_values(inner, change)
    return dataclasses.replace(method, **changes) if changes else method
