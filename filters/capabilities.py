"""What a filter supports. The refusals and the manual's table both come from these declarations."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, TypeVar

from torch import Tensor

from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant
from filterbench.plants.structure import dead_times, sensors_of, state_space

AnyClass = TypeVar("AnyClass", bound=type)

_DECLARED = "__filterbench_capabilities__"  # a name that no user's attribute has
# The releases offered these two as attributes, which a user's filter may read or override.
_ATTRIBUTES = ("needs_physics", "tracks_modes")


class Capabilities(NamedTuple):
    """The defaults describe a filter that declares nothing, such as a user's own."""

    needs_physics: bool = True  # It uses the model's equations, so a log alone will not do.
    needs_jacobians: bool = True  # It may differentiate those equations.
    tracks_modes: bool = False  # It estimates the mode, which otherwise follows its mean.
    constraints: Literal["none", "bounds", "all"] = "none"  # Its estimates keep to these.

    # It runs on a plant that has the feature.
    angles: bool = True
    feedthrough: bool = True
    delays: bool = True
    saturation: bool = True
    disturbances: bool = True
    modes: bool = True

    y_std: bool = True  # It takes a deviation for each reading,
    exact_readings: bool = True  # which may be zero.

    robust: bool = False  # It weighs outliers by the option `robust`.
    fit: bool = False  # Its step is `predict` and then `update`, which `fit` calls in its place.
    smoothing: bool = False  # Besides, those are `linearise_dynamics` and the Kalman update.
    joint: bool = True  # It can run inside `Joint`.


class _Feature(NamedTuple):
    is_in: Callable[[Plant], Any]
    alternative: str


def _has_angles(model: Plant) -> bool:
    return not (state_space(model).is_flat and sensors_of(model).space.is_flat)


_FEATURES = {
    "angles": _Feature(_has_angles, "a Kalman or particle filter"),
    "feedthrough": _Feature(
        lambda model: sensors_of(model).has_feedthrough, "a Kalman or particle filter"
    ),
    "delays": _Feature(dead_times, "a Kalman or particle filter"),
    "saturation": _Feature(lambda model: sensors_of(model).limits, "icukf"),
    "disturbances": _Feature(lambda model: model.disturbances, "pf"),
    "modes": _Feature(lambda model: model.modes, "pf"),
}


def declare(
    from_options: Callable[[Any], Mapping[str, Any]] | None = None, /, **changes: Any
) -> Callable[[AnyClass], AnyClass]:
    """Decorate a filter's class with the `Capabilities` in which it differs from its bases.

    `from_options` takes a filter, and gives those that depend on its options. `changes` override.
    """
    Capabilities(**changes)  # which refuses a misspelt name

    def decorate(kind: AnyClass) -> AnyClass:
        setattr(kind, _DECLARED, (from_options, changes))
        for name in changes.keys() & _ATTRIBUTES:
            setattr(kind, name, changes[name])
        return kind

    return decorate


def capabilities(method: Any) -> Capabilities:
    """Return what a filter supports. A class's declaration overrides those of its bases."""
    found: dict[str, Any] = {}
    for kind in reversed(type(method).__mro__):
        if declared := vars(kind).get(_DECLARED):
            from_options, changes = declared
            found.update(from_options(method) if from_options else {}, **changes)
    found.update((name, getattr(method, name)) for name in _ATTRIBUTES)
    return Capabilities(**found)


def check_features(method: Any, model: Plant) -> None:
    """Raise `InputError` if `model` has a feature that the filter does not support."""
    supported = capabilities(method)
    for name, feature in _FEATURES.items():
        if not getattr(supported, name) and feature.is_in(model):
            raise InputError(
                f"{method.name} needs a plant without {name}, and {model.name} is not one. "
                f"Use {feature.alternative}."
            )


def check_deviations(method: Any, y_std: Tensor) -> None:
    """Raise `InputError` if the filter cannot use `y_std`, which reaches it as `model.R`."""
    supported = capabilities(method)
    if not supported.y_std:
        raise InputError(f"{method.name} relies on the plant's own R, and so cannot use y_std.")
    if not supported.exact_readings and (y_std == 0).any():
        raise InputError(f"{method.name} needs noise on every reading, and y_std has a zero.")
