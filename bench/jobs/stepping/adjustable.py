"""A model whose settings may be changed between a `Stepper`'s steps."""

import copy
import operator
from inspect import getattr_static
from types import FunctionType
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.checks import check_filter, check_plant
from filterbench.bench.jobs.stepping.watching import Watch, is_same, is_users
from filterbench.filters.filter import Filter
from filterbench.plants.checks import as_tensor
from filterbench.plants.context import with_parameters
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant

_SHAPE_THE_STEP = {"lower", "upper", "inequalities"}
_CODE = "what the code reads"  # among the names of what has changed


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
            or self._everything.has_changed()
        )

    def pass_over_changes(self) -> None:
        """Ignore what the plant's own code has just written, such as a list of its calls."""
        if self._runtime.compile and self._everything.has_changed():
            self._remember()

    def proposal(self) -> tuple[Plant, set[str]]:
        """Return the plant as it now is, checked, and the names of all that has changed."""
        assigned = {
            name: value
            for name, value in _attributes(self._plant).items()
            if name not in self._seen
            or not is_same(value, self._seen[name])
            or (name in self._watches and self._watches[name].has_changed())
        }
        settings = {name: assigned[name] for name in self.checked.settings() if name in assigned}
        others = {name: assigned[name] for name in vars(self._plant) if name in assigned}
        plant = with_parameters(self.checked, others).replace(**settings)
        before = vars(self.checked)
        derived = {
            name
            for name, value in vars(plant).items()
            if name != "_given" and not _is_equal(value, before.get(name))
        }
        return plant, {*assigned, *derived, *[_CODE] * self._code.has_changed()}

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
        self._seen, self._values = _attributes(self._plant), list(vars(self._plant).values())
        # Torch reads all else afresh at each step, but the model has copies of the tensors.
        watched = {
            name: value
            for name, value in self._seen.items()
            if self._runtime.compile or pytrees.tensors(value)
        }
        classes = _users_classes(self._plant)
        members = [member for kind in classes for member in vars(kind).values()]
        code = [self._method, *filter(_is_method, members)] if self._runtime.compile else []
        names = {name for name in dir(self._method) if name[0] != "_"}
        names |= watched.keys() - vars(self._plant).keys()
        self._everything = Watch([*watched.values(), *code, *classes], names)
        # These tell what it was that changed.
        self._code = Watch(code, self._everything.names)
        self._watches = {n: Watch([value], self._everything.names) for n, value in watched.items()}


def _users_classes(plant: Plant) -> list[type]:
    return [kind for kind in type(plant).__mro__ if is_users(kind.__module__)]


def _attributes(plant: Plant) -> dict[str, Any]:
    """Return the plant's own attributes, and those that a user's class gives it."""
    names = {name for kind in _users_classes(plant) for name in vars(kind) if name[:2] != "__"}
    return {name: getattr_static(plant, name) for name in names} | vars(plant)


def _is_method(member: Any) -> bool:
    return isinstance(member, FunctionType | property | staticmethod | classmethod)


def _varying(model: Plant, source: Plant, names: set[str]) -> Plant:
    """Return `model` with the values that `source` has for `names`, each with an axis of runs."""
    shared = sorted(names - {*source.varied})
    values = {n: as_tensor(n, getattr(source, n)).detach().to(model.x0)[..., None] for n in shared}
    return with_parameters(model, {**values, "varied": (*source.varied, *shared)})


def _is_equal(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if isinstance(first, Tensor) and isinstance(second, Tensor):
        return torch.equal(first, second)
    return isinstance(first, int | float | str | tuple) and repr(first) == repr(second)
