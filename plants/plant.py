"""The Plant contract: named signals, parameters, noise, and the physics written once."""

import copy
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from inspect import getattr_static
from typing import Any, Self

import torch
from torch import Tensor
from torch.utils._pytree import tree_all, tree_map_only

from filterbench.plants import checks
from filterbench.plants.channels import Channels, stack
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.signals import Signal

_NOT_SETTINGS = {"states", "inputs", "outputs", "disturbances", "modes", "units"}
_NOT_SETTINGS |= {"time", "mode", "varied", "moves", "bounded_states"}
_NOT_QUANTITIES = ("dt", "substeps", "steps", "runs", "burn_in", "mode0", "settling_band")
_COVARIANCES = ("P0", "Q", "R", "input_noise")


class Plant(ABC):
    """A system x[k+1] = step(x[k], u[k], w[k]), measured as y[k] = measure(x[k]) + v[k].

    Subclasses set the attributes below and add their parameters as class attributes. Any
    of them can then be changed by keyword, as in `Cstr(R=0.1)`.

    Signals have their channels first and their runs last, so the physics reads
    `ca, temp = x` and serves any batch of runs, sigma points or particles.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...] = ()
    """The channels of w. With none, the noise is added to the state after each step."""
    modes: tuple[int, ...] = ()
    """The labels of a hybrid plant's discrete modes. It then defines `switch`."""
    units: Mapping[str, str] = {}

    x0: Any
    P0: Any
    Q: Any
    R: Any
    """Covariances are given as a matrix, its diagonal or one variance, and kept as matrices."""
    true_x0: Any = None
    """Where every simulation starts. If None, each run's start is drawn from (x0, P0)."""
    input_noise: Any = 0.0
    """The covariance of the error with which the inputs are recorded."""
    mode0: int = 0
    lower: Any = -math.inf
    upper: Any = math.inf

    inequalities: Any = None
    """Rows `[a1, ..., an, b]`, each of which says a1 x1 + ... + an xn <= b."""
    bounded_states: tuple[list[int], list[int]] = ([], [])
    """The states with a finite lower bound, and those with a finite upper one."""
    uncertain: tuple[str, ...] = ()
    """The parameters that joint filters estimate and `fit` frees, unless told otherwise."""
    of_interest: tuple[str, ...] = ()
    """The states or outputs that matter most. Their errors are also scored in per cent."""

    dt: float = 1.0
    time: Tensor = torch.zeros((), dtype=torch.float64)
    """When the current step starts. In `measure` and `quantities`, the time of the row itself."""
    mode: Tensor = torch.zeros((), dtype=torch.float64)
    """The mode in which the current step starts."""
    excitation: Signal | None = None
    steps: int = 100
    runs: int = 256
    burn_in: int = 0
    settling_band: float = 0.0
    """If above 0, `convergence_time` is scored: when each error first comes this close."""
    measured_at_start: bool = True
    varied: tuple[str, ...] = ()
    """The parameters that differ from run to run. They have a run axis, last."""
    moves: Tensor | None = None
    """False during a step between two rows that bear the same time."""

    def __init__(self, **settings: Any) -> None:
        self._configure(settings)

    @abstractmethod
    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        """Return the state one sample later. `w` is empty unless there are `disturbances`."""

    def measure(self, x: Tensor) -> Channels:
        """Return the noise-free outputs. By default they are the states of the same names."""
        return [x[self.states.index(name)] for name in self.outputs]

    def switch(self, x: Tensor) -> Tensor:
        """Return the mode `(..., runs)` on arriving at `x` from `self.mode`."""
        return self.mode.expand_as(x[0])

    def constraints(self, x: Tensor) -> Channels:
        """Return g(x), for constrained filters to keep at or below zero."""
        return ()

    def drivers(self, u: Tensor) -> Tensor:
        """Return all that is known to drive a step, `(channels, runs)`, for a network to read."""
        return u

    def confine(self, x: Tensor) -> Tensor:
        """Return a simulated state after its noise, kept to what is physically possible."""
        return x

    def quantities(self, x: Tensor) -> dict[str, Tensor]:
        """Return what is scored, by name. Truth and model are compared on the names they share."""
        return dict(zip(self.states, x, strict=True))

    def training_plant(self, runs: int) -> "Plant":
        """Return what is simulated for so many runs of training. It may have richer inputs."""
        return self

    def assumed_model(self) -> "Plant":
        """Return what filters are told about this plant. It may have other states."""
        return self

    def linear_form(self) -> tuple[Tensor, Tensor] | None:
        """Return the matrices A and C if the plant is linear, with additive noise."""
        return None

    def subdivide(self) -> tuple["Plant", int]:
        """Return a plant and a count, such that so many of its steps make one of ours."""
        return self, 1

    @property
    def name(self) -> str:
        return snake_case(type(self).__name__)

    @property
    def is_uneven(self) -> bool:
        """Whether this step's length comes from a log's time stamps."""
        return self.moves is not None or isinstance(self.dt, Tensor)

    @property
    def noise_size(self) -> int:
        return len(self.disturbances or self.states)

    @property
    def sensed_states(self) -> list[int] | None:
        """The state that each sensor reads, or None if `measure` does more than that."""
        if type(self).measure is not Plant.measure:
            return None
        return [self.states.index(name) for name in self.outputs]

    def advance(self, x: Tensor, u: Tensor, w: Tensor | None = None) -> Tensor:
        """Return the next state `(states, ..., runs)` under noise `w`, wherever that enters."""
        inside = (
            w if self.disturbances and w is not None else x.new_zeros(len(self.disturbances), 1)
        )
        moved = stack(self.step(x, u, inside), x[0])
        if w is not None and not self.disturbances:
            moved = moved + w
        return moved if self.moves is None else torch.where(self.moves, moved, x)

    def over(self, interval: Tensor) -> Self:
        """Return the plant for a step that lasts `interval`. A discrete one moves whole or not."""
        return self.holding({"moves": interval > 0, "Q": self.Q * (interval > 0)})

    def observe(self, x: Tensor) -> Tensor:
        """Return the noise-free outputs `(outputs, ..., runs)`, as the current step ends."""
        if type(self).measure is Plant.measure:
            return stack(self.measure(x), x[0])
        arrival = self.time + (self.dt if self.moves is None else self.dt * self.moves)
        return stack(self.holding({"time": arrival}).measure(x), x[0])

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
            if isinstance(value, int | float | Tensor) and not isinstance(value, bool)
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
            shape = torch.as_tensor(numeric[name]).shape[: -1 if name in self.varied else None]
            value = torch.atleast_1d(checks.as_tensor(name, value))
            value = checks.as_array(name, value, (len(value), *shape))
            if name in _COVARIANCES:
                checks.check_covariance(name, value)
            setattr(plant, name, value.movedim(0, -1))
        plant.varied = tuple(dict.fromkeys((*self.varied, *values)))
        return plant

    def holding(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with `values` as they are: unchecked, and so fit for use in a step."""
        plant = copy.copy(self)
        vars(plant).update(values)
        return plant

    def to(self, device: torch.device | str, dtype: torch.dtype) -> Self:
        """Return a copy whose tensors are on `device`."""

        def moved(tensor: Tensor) -> Tensor:
            return tensor.to(device, dtype if tensor.is_floating_point() else None)

        values = {name: getattr_static(self, name) for name in dir(self) if name[:2] != "__"}
        holders = {k: v for k, v in values.items() if not tree_all(_is_not_a_tensor, v)}
        return self.holding(tree_map_only(Tensor, moved, holders))

    def _configure(self, settings: Mapping[str, Any]) -> None:
        valid = {*self.settings(), "x0", *_COVARIANCES}
        for name, value in settings.items():
            if name not in valid:
                raise unknown_name(f"setting of plant {self.name}", name, sorted(valid))
            setattr(self, name, self._like_default(name, value))
        self._prepare()

    def _like_default(self, name: str, value: Any) -> Any:
        default, label = getattr(type(self), name, None), f"plant.{name}"
        if isinstance(default, bool):
            return checks.as_flag(label, value)
        is_array = isinstance(value, Tensor) or name in ("x0", "lower", "upper", *_COVARIANCES)
        if isinstance(default, int | float) and not is_array:
            number = checks.as_number(label, value)
            return int(number) if isinstance(default, int) and number.is_integer() else number
        return value

    def _prepare(self) -> None:
        """Check the definition, and bring its arrays into their one form."""
        self._check_names()
        size = len(self.states)
        self._convert("x0", checks.as_array, (size,))
        self._convert("P0", checks.as_covariance, size)
        self._convert("Q", checks.as_covariance, self.noise_size)
        self._convert("R", checks.as_covariance, len(self.outputs))
        self._convert("input_noise", checks.as_covariance, len(self.inputs))
        self._convert("lower", checks.as_bound, size)
        self._convert("upper", checks.as_bound, size)
        self._convert("dt", checks.as_number, 0)
        self._convert("steps", checks.as_count)
        self._convert("runs", checks.as_count)
        self._convert("burn_in", checks.as_count, 0)
        self.bounded_states = checks.finite_rows(self.lower), checks.finite_rows(self.upper)
        if self.true_x0 is not None:
            self._convert("true_x0", checks.as_array, (size,))
        if self.inequalities is not None:
            self._convert("inequalities", checks.as_rows, size + 1)
        if self.modes and self.mode0 not in self.modes:
            raise unknown_name("plant.mode0", self.mode0, map(str, self.modes))
        if (self.lower > self.upper).any():
            raise InputError("plant.lower must not be above plant.upper.")
        if not isinstance(self.excitation, Signal | None):
            raise InputError(f"plant.excitation must be a Signal, not {self.excitation!r}.")

    def _convert(self, name: str, converter: Any, *arguments: Any) -> None:
        if not hasattr(self, name):
            raise InputError(f"Plant {self.name} must define {name}.")
        if name not in self.varied:
            setattr(self, name, converter(f"plant.{name}", getattr(self, name), *arguments))

    def _check_names(self) -> None:
        for name in ("time", "mode", "moves", "varied"):
            if getattr(type(self), name) is not getattr(Plant, name):
                raise InputError(f"{type(self).__name__}.{name} is a reserved name. Rename it.")
        for kind in ("states", "inputs", "outputs", "disturbances"):
            names = getattr(self, kind, ())
            if isinstance(names, str) or len(set(names)) < len(names):
                raise InputError(f"{self.name}.{kind} must be a tuple of distinct names.")
            if not names and kind in ("states", "outputs"):
                raise InputError(f"Plant {self.name} must name its {kind}.")
        if type(self).measure is Plant.measure and not set(self.outputs) <= set(self.states):
            raise InputError(f"Plant {self.name} needs `measure`: some outputs are not states.")


def _is_not_a_tensor(value: Any) -> bool:
    return not isinstance(value, Tensor)


def snake_case(name: str) -> str:
    """`WilliamsOtto` becomes `williams_otto`, and `HybridPF` becomes `hybrid_pf`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[a-z])(?=[0-9]$)", "_", name).lower()
