"""Options by which a filter trusts its model or its sensors more or less than the plant says."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from filterbench.filters.assumptions import process_noise, sensor_noise
from filterbench.filters.filter import Filter
from filterbench.filters.name_clashes import keep_own_members, keep_own_order
from filterbench.filters.tuning_ranges import TuningRange, tunable_field
from filterbench.plants.checks import as_number
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.legacy import defines_itself
from filterbench.plants.numerics.channels import align
from filterbench.plants.plant import Plant

Scale = float | Sequence[float] | Mapping[str, float]

_is_taken = functools.cache(defines_itself)
_RANGE = TuningRange(1e-3, 1e3, log=True)


@dataclass(frozen=True)
class NoiseScales(Filter):
    """`q_scale` multiplies the variances in the model's Q, and `r_scale` those in R.

    Each is one number, a list with one for each channel, or a mapping from some channels' names.
    Correlations stay as they are.
    """

    q_scale: Scale = tunable_field(1.0, _RANGE, kw_only=True)
    r_scale: Scale = tunable_field(1.0, _RANGE._replace(on_request=True), kw_only=True)

    _new_options: ClassVar[tuple[str, ...]] = ("q_scale", "r_scale")
    """Names that were free in release 0.1.0, so that a subclass may have them for its own ends."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        keep_own_order(cls, cls._new_options)

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        kind: type = cls
        keep_own_members(kind, cls._new_options)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name in ("q_scale", "r_scale"):
            for part in _parts(self._noise_scale_option(name)):
                if not isinstance(part, Tensor) and as_number(name, part) < 0:
                    raise InputError(f"{name} must not be negative, not {part}.")

    def _scaled_process_noise(self, model: Plant) -> Tensor:
        return self._with_noise_scale(
            "q_scale", process_noise(model), noise_channels(model, "q_scale")
        )

    def _scaled_sensor_noise(self, model: Plant) -> Tensor:
        return self._with_noise_scale(
            "r_scale", sensor_noise(model), noise_channels(model, "r_scale")
        )

    def _noise_scale_option(self, name: str) -> Any:
        is_taken = name in self._new_options and _is_taken(type(self), name)
        return 1 if is_taken else getattr(self, name)

    def _with_noise_scale(self, name: str, cov: Tensor, channels: Sequence[str]) -> Tensor:
        scale = self._noise_scale_option(name)
        if isinstance(scale, Mapping):
            for channel in scale.keys() - {*channels}:
                raise unknown_name(f"channel in {name}:", channel, channels)
            scale = [scale.get(channel, 1) for channel in channels]
        if not isinstance(scale, list | tuple):
            return cov if not isinstance(scale, Tensor) and scale == 1 else cov * scale
        if len(scale) != len(channels):
            raise InputError(f"{name} must be one number, or one for each of {list(channels)}.")
        roots = torch.stack(torch.broadcast_tensors(*(cov.new_ones(1) * s for s in scale))).sqrt()
        roots = align(roots, cov.ndim - 1)
        return cov * roots * roots[:, None]


def noise_channels(model: Plant, scale: str) -> Sequence[str]:
    return (model.disturbances or model.states) if scale == "q_scale" else model.outputs


def _parts(scale: Any) -> Sequence[Any]:
    if isinstance(scale, Mapping):
        return list(scale.values())
    return scale if isinstance(scale, list | tuple) else [scale]
