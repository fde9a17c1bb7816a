"""The numbers that a fit may change, in coordinates where a step of 1 is large but not absurd."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.plants.checks import as_tensor
from filterbench.plants.context import with_parameters
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.plant import Plant

_VARIANCES = ("Q", "R", "P0")
_NOT_IN_THE_LIKELIHOOD = ("lower", "upper", "inequalities", "true_x0", "input_noise")
_VARIANCE_RANGE = 1e18  # either way from the start, which keeps every logarithm finite
_SPREAD = {"parameter": 0.5, "start": 1.0, "variance": 1.5}  # of the starting points


class Unknown(NamedTuple):
    """One number of one setting.

    Variances move by their logarithm and the start in its prior's deviations. A parameter moves
    by asinh, which is a logarithm that can still pass through zero.
    """

    name: str
    setting: str
    place: tuple[int, ...]
    kind: Literal["parameter", "start", "variance"]
    value: float
    scale: float
    low: float = -math.inf
    high: float = math.inf
    is_sized: bool = True  # whether the plant's own values gave it its `scale`

    def encode(self, value: float) -> float:
        if self.kind == "variance":
            return math.log(value)
        return value / self.scale if self.kind == "start" else math.asinh(value / self.scale)

    def decode(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            if self.kind == "variance":
                return np.exp(z)
            return self.scale * (z if self.kind == "start" else np.sinh(z))

    def slope(self, value: float) -> float:
        """Return the change in the value for a unit change in its coordinate."""
        slopes = {"variance": value, "start": self.scale}
        return slopes.get(self.kind, math.hypot(value, self.scale))


class Space:
    def __init__(
        self,
        plant: Plant,
        free: Sequence[str] | None,
        bounds: Mapping[str, Any] | None,
        unmeasured: Sequence[str] = (),
    ) -> None:
        """The noise of the `unmeasured` outputs has no effect on a log, so it is `held`."""
        self._plant = plant
        settings = [name for name in plant.parameters() if name not in _NOT_IN_THE_LIKELIHOOD]
        every = [unknown for name in settings for unknown in _unknowns(plant, name)]
        names = (*plant.uncertain, "Q", "R", "x0") if free is None else free
        chosen = {
            unknown.name: unknown
            for name in ([names] if isinstance(names, str) else names)
            for unknown in _select(every, name, "fit.free")
            # A noise that is switched off stays off, unless it is asked for by its full name.
            if unknown.kind != "variance" or unknown.value > 0 or unknown.name == name
        }
        if not chosen:
            raise InputError("fit.free leaves nothing to fit.")
        self._boxed = set()
        for name, limits in _flatten(bounds or {}):
            low, high = _limits(name, limits)
            for unknown in _select(list(chosen.values()), name, "fit.bounds"):
                chosen[unknown.name] = unknown._replace(low=low, high=high)
                if math.isfinite(high - low) and (low > 0 or unknown.kind != "variance"):
                    self._boxed.add(unknown.name)
        self.held = [name for output in unmeasured if (name := f"R.{output}") in chosen]
        self.unknowns = [_within_bounds(u) for u in chosen.values() if u.name not in self.held]
        if not self.unknowns:
            raise InputError(f"The log has no readings to fit {', '.join(self.held)} to.")
        self._set_coordinates()

    def rescale(self, scales: Mapping[int, float]) -> None:
        """Give the unknowns at these places other scales, which changes what a point means."""
        for index, scale in scales.items():
            self.unknowns[index] = self.unknowns[index]._replace(scale=scale)
        self._set_coordinates()

    def point_of(self, values: Sequence[float]) -> np.ndarray:
        return np.array([u.encode(value) for u, value in zip(self.unknowns, values, strict=True)])

    def starts(self, count: int, seed: int) -> np.ndarray:
        """Return `(count, unknowns)`: the plant's values, then draws near them or within bounds."""
        rng = np.random.default_rng(seed)
        points = np.tile(self.origin, (count, 1))
        for column, unknown, low, high in zip(
            points[1:].T, self.unknowns, self.low, self.high, strict=True
        ):
            if unknown.name in self._boxed:
                column[:] = rng.uniform(low, high, count - 1)
            else:
                column += _SPREAD[unknown.kind] * rng.normal(size=count - 1)
        return points.clip(self.low, self.high)

    def values(self, point: np.ndarray) -> list[float]:
        """Return one point's values, with no round-off at the origin or across a bound."""
        return [
            u.value if z == origin else min(max(float(u.decode(z)), u.low), u.high)
            for u, z, origin in zip(self.unknowns, point, self.origin, strict=True)
        ]

    def varied(self, points: np.ndarray) -> Plant:
        """Return the plant with a run for each of `points`, `(runs, unknowns)`."""
        pairs = zip(self.unknowns, points.T, strict=True)
        settings = self._settings(torch.from_numpy(np.array([u.decode(z) for u, z in pairs])))
        return with_parameters(self._plant, {**settings, "varied": tuple(settings)})

    def plant_at(self, point: np.ndarray) -> Plant:
        settings = self._settings(torch.tensor(self.values(point), dtype=torch.float64)[:, None])
        return self._plant.replace(
            **{name: _like(getattr(self._plant, name), v[..., 0]) for name, v in settings.items()}
        )

    def _set_coordinates(self) -> None:
        self.origin, self.low, self.high = (
            self.point_of([getattr(unknown, part) for unknown in self.unknowns])
            for part in ("value", "low", "high")
        )

    def _settings(self, values: Tensor) -> dict[str, Tensor]:
        """Turn values `(unknowns, runs)` into whole settings, each with a run axis."""
        settings: dict[str, Tensor] = {}
        for unknown, value in zip(self.unknowns, values, strict=True):
            if unknown.setting not in settings:
                own = as_tensor(unknown.setting, getattr(self._plant, unknown.setting))
                settings[unknown.setting] = own.detach()[..., None].repeat_interleave(
                    len(value), -1
                )
            setting = settings[unknown.setting]
            if unknown.kind == "variance":  # correlations stay as they are
                index, before = unknown.place[0], setting[unknown.place]
                stretch = torch.where(before > 0, value / before, 0).sqrt()
                setting[index] *= stretch
                setting[:, index] *= stretch
            setting[unknown.place] = value
        return settings


def _like(original: Any, value: Tensor) -> Any:
    """Return `value` as a tensor, a number, or tuples and lists, as `original` is."""
    if isinstance(original, tuple | list):
        parts = list(map(_like, original, value))
        return type(original)(*parts) if hasattr(original, "_fields") else type(original)(parts)
    return value if isinstance(original, Tensor) else value.item()


def _unknowns(plant: Plant, setting: str) -> Iterator[Unknown]:
    values = as_tensor(setting, getattr(plant, setting)).detach()
    if setting in _VARIANCES:
        noises = plant.disturbances or plant.states
        labels = {"Q": noises, "R": plant.outputs, "P0": plant.states}[setting]
        for i, label in enumerate(labels):
            yield Unknown(f"{setting}.{label}", setting, (i, i), "variance", float(values[i, i]), 1)
    elif setting == "x0":
        for i, label in enumerate(plant.states):
            value = float(values[i])
            size = max(float(plant.P0[i, i].sqrt()), 0.01 * abs(value))
            limits = float(plant.lower[i]), float(plant.upper[i])
            name = f"x0.{label}"
            yield Unknown(name, setting, (i,), "start", value, size or 1.0, *limits, size > 0)
    else:
        for place in itertools.product(*map(range, values.shape)):
            name, value = ".".join([setting, *(str(i + 1) for i in place)]), float(values[place])
            size = abs(value) / 4
            yield Unknown(name, setting, place, "parameter", value, size or 1.0, is_sized=size > 0)


def _select(unknowns: list[Unknown], name: str, key: str) -> list[Unknown]:
    if found := [unknown for unknown in unknowns if name in (unknown.name, unknown.setting)]:
        return found
    valid = dict.fromkeys(label for u in unknowns for label in (u.setting, u.name))
    raise unknown_name(f"parameter in {key}:", name, valid)


def _flatten(bounds: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(bounds, Mapping):
        raise InputError(f"fit.bounds must map names to [low, high], not {bounds!r}.")
    for name, value in bounds.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _limits(name: str, limits: Any) -> tuple[float, float]:
    try:
        low, high = limits
        low, high = (
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"fit.bounds.{name} must be [low, high], with low < high, not {limits!r}.")
    return low, high


def _within_bounds(unknown: Unknown) -> Unknown:
    value = min(max(unknown.value, unknown.low), unknown.high)
    if unknown.kind != "variance":
        width = unknown.high - unknown.low
        scale = min(unknown.scale, width) if unknown.value else min(unknown.scale, width / 4)
        return unknown._replace(value=value, scale=scale or unknown.scale)
    if value <= 0:
        raise InputError(
            f"{unknown.name} cannot be fitted from 0. Give plant.{unknown.setting} a value above 0 "
            "to start from, and keep any bounds above 0."
        )
    low, high = (
        max(unknown.low, value / _VARIANCE_RANGE),
        min(unknown.high, value * _VARIANCE_RANGE),
    )
    return unknown._replace(value=value, low=low, high=high)
