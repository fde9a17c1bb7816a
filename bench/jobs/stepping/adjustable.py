"""A model whose settings may be assigned between a `Stepper`'s steps."""

import copy
import operator
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.checks import check_filter, check_plant
from filterbench.filters.filter import Filter
from filterbench.plants.checks import as_tensor
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

_SHAPE_THE_STEP = {"lower", "upper", "inequalities"}
_version = operator.attrgetter("_version")  # which torch raises at each change in place


class AdjustableModel:
    """A number that has changed once becomes an argument of the kernel, and so may change again
    at no cost. It does so as a parameter that varies by run."""

    def __init__(self, plant: Plant, method: Filter, runtime: Runtime) -> None:
        self._plant, self._method, self._runtime = plant, method, runtime
        self._arguments: set[str] = set()
        self.checked = copy.copy(plant)
        self.model = plant.to(runtime.device, runtime.dtype)
        """What the filter is given."""
        self._remember()

    def has_changed(self) -> bool:
        values = vars(self._plant).values()
        return (
            len(values) != len(self._values)
            or any(map(operator.is_not, values, self._values))
            or sum(map(_version, self._tensors)) != self._version_sum
        )

    def proposal(self) -> tuple[Plant, set[str]]:
        """Return the plant as it was assigned, checked, and the names of all that has changed."""
        assigned = {
            name: value
            for name, value in vars(self._plant).items()
            if name not in self._seen
            or value is not self._seen[name]
            or (name in self._versions and _version(value) != self._versions[name])
        }
        settings = {name: assigned[name] for name in self.checked.settings() if name in assigned}
        others = {name: value for name, value in assigned.items() if name not in settings}
        plant, before = self.checked.holding(others).replace(**settings), vars(self.checked)
        derived = {
            name
            for name, value in vars(plant).items()
            if name != "_given" and not _is_equal(value, before.get(name))
        }
        return plant, {*assigned, *derived}

    def adopt(self, plant: Plant, changed: set[str]) -> bool:
        """Take up a proposal. Return whether the step is now another, to be traced afresh."""
        if is_new := not changed <= self._arguments:
            check_plant(plant)
            check_filter(self._method, plant)
            numbers = changed & plant.parameters().keys() - _SHAPE_THE_STEP
            if self._runtime.compile and self._can_vary(plant, self._arguments | numbers):
                self._arguments |= numbers
        self.checked, placed = plant, self.model
        if is_new:
            placed = plant.to(self._runtime.device, self._runtime.dtype)
        self.model = _varying(placed, plant, self._arguments)
        self._remember()
        return is_new

    def _can_vary(self, plant: Plant, names: set[str]) -> bool:
        """Physics may need a plain number, as `math.exp` does."""
        try:
            check_plant(_varying(plant, plant, names))
        except InputError:
            return False
        return True

    def _remember(self) -> None:
        self._seen = dict(vars(self._plant))
        self._values = list(self._seen.values())
        tensors = {
            name: value
            for name, value in self._seen.items()
            if isinstance(value, Tensor) and not value.is_inference()
        }
        self._versions = {name: _version(value) for name, value in tensors.items()}
        self._tensors, self._version_sum = list(tensors.values()), sum(self._versions.values())


def _varying(model: Plant, source: Plant, names: set[str]) -> Plant:
    """Return `model` with the values that `source` has for `names`, each with an axis of runs."""
    shared = sorted(names - {*source.varied})
    values = {n: as_tensor(n, getattr(source, n)).detach().to(model.x0)[..., None] for n in shared}
    return model.holding({**values, "varied": (*source.varied, *shared)})


def _is_equal(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if isinstance(first, Tensor) and isinstance(second, Tensor):
        return torch.equal(first, second)
    return isinstance(first, int | float | str | tuple) and repr(first) == repr(second)
