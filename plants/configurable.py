"""A plant's settings: class attributes that keywords change, or that differ from run to run."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from inspect import getattr_static
from typing import Any, Self

import torch
from torch import Tensor

from filterbench.plants import checks, features
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.lookup import Lookup
from filterbench.plants.numerics import pytrees

_NOT_SETTINGS = {"states", "inputs", "outputs", "disturbances", "modes", "units"}
_NOT_SETTINGS |= {"time", "mode", "varied", "moves", "bounded_states"}
_NOT_QUANTITIES = ("dt", "substeps", "steps", "runs", "burn_in", "mode0", "settling_band")
_COVARIANCES = ("P0", "Q", "R", "input_noise")


class Configurable(ABC):
    """filterbench never changes a plant that it is given. Each method here returns a copy."""

    varied: tuple[str, ...] = ()
    """The parameters that differ from run to run. They have a run axis, last."""

    def __init__(self, **settings: Any) -> None:
        self._configure(settings)

    @property
    def name(self) -> str:
        return snake_case(type(self).__name__)

    def settings(self) -> dict[str, Any]:
        """Return everything that a keyword can change, with its current value."""
        names = [name for name in dir(self) if name[0] != "_" and name not in _NOT_SETTINGS]
        on_class = {name: getattr(type(self), name, None) for name in names}
        return {
            name: getattr(self, name)
            for name, default in on_class.items()
            if not callable(default) and not isinstance(default, property)
        }

    def parameters(self) -> dict[str, Any]:
        """Return the settings that are quantities, and so may be varied, estimated or fitted."""
        return {
            name: value
            for name, value in self.settings().items()
            if checks.is_quantity(value)
            if name not in _NOT_QUANTITIES
        }

    def replace(self, **settings: Any) -> Self:
        """Return a copy with other settings."""
        plant = copy.copy(self)
        plant.varied = tuple(name for name in self.varied if name not in settings)
        plant._configure(settings)
        return plant

    def vary(self, **values: Any) -> Self:
        """Return a copy with a value `(runs, ...)` of each named parameter for every run."""
        numeric = self.parameters()
        plant = copy.copy(self)
        for name, value in values.items():
            if name not in numeric:
                raise unknown_name(f"parameter of {self.name}", name, numeric)
            shape = checks.as_tensor(name, numeric[name]).shape
            shape = shape[:-1] if name in self.varied else shape
            value = torch.atleast_1d(checks.as_tensor(name, value))
            value = checks.as_array(name, value, (len(value), *shape))
            if name in _COVARIANCES:
                checks.check_covariance(name, value)
            setattr(plant, name, value.movedim(0, -1))
        plant.varied = tuple(dict.fromkeys((*self.varied, *values)))
        return plant

    def holding(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with these attributes, unchecked. Other packages go through `context`."""
        plant = copy.copy(self)
        vars(plant).update(values)
        return plant

    def to(self, device: torch.device | str, dtype: torch.dtype) -> Self:
        """Return a copy whose tensors are on `device`."""

        def moved(tensor: Tensor) -> Tensor:
            return tensor.to(device, dtype if tensor.is_floating_point() else None)

        values = {name: getattr_static(self, name) for name in dir(self) if name[:2] != "__"}
        holders = {k: v for k, v in values.items() if pytrees.tensors(v)}
        tables = {k: v.to(device, dtype) for k, v in values.items() if isinstance(v, Lookup)}
        return self.holding(pytrees.map_tensors(moved, holders) | tables)

    def _configure(self, settings: Mapping[str, Any]) -> None:
        valid = {*self.settings(), "x0", *_COVARIANCES}
        for name, value in settings.items():
            if name not in valid and not features.is_path(name):
                raise unknown_name(f"setting of plant {self.name}", name, sorted(valid))
            self._set(name, value)
        self._prepare()

    def _set(self, name: str, value: Any) -> None:
        setattr(self, name, self._like_default(name, value))

    def _like_default(self, name: str, value: Any) -> Any:
        default, label = getattr(type(self), name, None), f"plant.{name}"
        if isinstance(default, bool):
            return checks.as_flag(label, value)
        is_array = isinstance(value, Tensor) or name in ("x0", "lower", "upper", *_COVARIANCES)
        if isinstance(default, int | float) and not is_array:
            number = checks.as_number(label, value)
            return int(number) if isinstance(default, int) and number.is_integer() else number
        return checks.as_tensor(label, value) if isinstance(default, Tensor) else value

    @abstractmethod
    def _prepare(self) -> None:
        """Check the definition, and bring its arrays into their one form."""

    def _convert(self, name: str, converter: Any, *arguments: Any) -> None:
        if not hasattr(self, name):
            raise InputError(f"Plant {self.name} must define {name}.")
        if name not in self.varied:
            setattr(self, name, converter(f"plant.{name}", getattr(self, name), *arguments))


def snake_case(name: str) -> str:
    """Return a class's name as configs spell it: `HybridPF` becomes `hybrid_pf`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[a-z])(?=[0-9]$)", "_", name).lower()
