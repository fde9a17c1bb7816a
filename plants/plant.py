"""The Plant contract: named signals, parameters, noise, and the physics written once."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar

import torch
from torch import Tensor

from filterbench.plants import checks, features, legacy, markov
from filterbench.plants.configurable import Configurable
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.numerics.channels import Channels, clip, stack, with_run_axis
from filterbench.plants.numerics.loops import across, pointwise
from filterbench.plants.numerics.space import FLAT, Space
from filterbench.plants.sensors import Sensors, needs_inputs
from filterbench.plants.signals import Signal
from filterbench.plants.variables import Input, Output, State

AnyPlant = TypeVar("AnyPlant", bound="Plant")

InputPieces = tuple[tuple[Tensor, Tensor], ...]
"""Where delayed inputs change within a step: each part's length, and its inputs less their mean."""

_MOST_SAMPLES = 10_000  # of dead time, each of which every run has to remember


class Plant(Configurable):
    """A system x[k+1] = step(x[k], u[k], w[k]), measured as y[k] = measure(x[k]) + v[k].

    Subclasses set the attributes below and add their parameters as class attributes. Any
    of them can then be changed by keyword, as in `Cstr(R=0.1)`.

    Signals have their channels first and their runs last, so the physics reads
    `ca, temp = x` and serves any batch of runs, sigma points or particles.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...]
    """Each signal is a plain name, or a `State`, `Input` or `Output` that gives its features."""
    disturbances: tuple[str, ...] = ()
    """The channels of w. With none, the noise is added to the state after each step."""
    modes: tuple[int, ...] = ()
    """The labels of a hybrid plant's discrete modes. It then has `switch` or `transitions`."""
    transitions: Any
    """Row i holds the chances of going from `modes[i]` to each of the modes in a step."""
    units: Mapping[str, str] = {}
    """The units of `time` and of derived quantities. The signals' own units are added to them."""
    # Release 0.2.0 declared features by these names, which `legacy` translates.
    angles: Any = ()
    saturation: Any = {}
    delays: Any = {}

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
    moves: Tensor | None = None
    """False during a step between two rows that bear the same time."""

    _samples_in_step: Any = 1.0  # the step's length over the plant's own `dt`
    _features = features.Features()
    _is_markov: bool = False
    _state_space = FLAT
    _sensors = Sensors()
    _input_dead_times: tuple[float, ...] = ()  # of every input, if any has one
    _u_now: Tensor | None = None  # the inputs that act at the row being measured
    _input_pieces: InputPieces = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        legacy.adapt_class(cls)

    # Asked afresh each time, since a method may be assigned to a class after it is made.
    @property
    def _overrides_measure(self) -> bool:
        return type(self).measure is not Plant.measure

    @abstractmethod
    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        """Return the state one sample later. `w` is empty unless there are `disturbances`."""

    def measure(self, x: Tensor) -> Channels:
        """Return the noise-free outputs. By default they are the states of the same names.

        Outputs that answer to the inputs at once are given by `measure(self, x, u)` instead.
        """
        return [x[row] for row in _rows_of(self.outputs, self.states)]

    def switch(self, x: Tensor) -> Tensor:
        """Return the mode `(..., runs)` on arriving at `x` from `self.mode`."""
        return self.mode.expand_as(x[0])

    def constraints(self, x: Tensor) -> Channels:
        """Return g(x), for constrained filters to keep at or below zero."""
        return ()

    def drivers(self, u: Tensor) -> Tensor:
        """Return all that is known to drive a step, `(channels, runs)`, for a network to read."""
        return u

    def confine(self, x: Tensor) -> Channels:
        """Return a simulated state after its noise, kept to what is physically possible."""
        return clip(x, self.lower, self.upper) if any(self.bounded_states) else x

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
    def is_uneven(self) -> bool:
        """This is true if the present step's length comes from a log's time stamps."""
        return self.moves is not None or isinstance(self.dt, Tensor)

    @property
    def noise_size(self) -> int:
        return len(self.disturbances or self.states)

    @property
    def sensed_states(self) -> list[int] | None:
        """This lists the state that each sensor reads, or is None if `measure` does more."""
        if self._overrides_measure:
            return None
        return _rows_of(self.outputs, self.states)

    def advance(self, x: Tensor, u: Tensor, w: Tensor | None = None) -> Tensor:
        """Return the next state `(states, ..., runs)` under noise `w`, wherever that enters."""
        return pointwise(self.__advance)(x, u, *[] if w is None else [w])

    def __advance(self, x: Tensor, u: Tensor, w: Tensor | None = None) -> Tensor:
        inside = (
            w if self.disturbances and w is not None else x.new_zeros(len(self.disturbances), 1)
        )
        if x.ndim > 2:  # sigma points or particles
            x = across(x, 1)
        moved, time = x if self._input_pieces else stack(self.step(x, u, inside), x[0]), self.time
        for length, offset in self._input_pieces:
            part = self.holding({"time": time, "dt": length, "_input_pieces": ()})
            moved, time = stack(part.step(moved, u + offset, inside), x[0]), time + length
        if w is not None and not self.disturbances:
            moved = moved + w
        return moved if self.moves is None else torch.where(self.moves, moved, x)

    def over(self, interval: Tensor) -> Self:
        """Return the plant for a step that lasts `interval`. A discrete one moves whole or not."""
        samples = (moves := interval > 0).to(interval.dtype)
        return self.holding({"moves": moves, "Q": self.Q * moves, "_samples_in_step": samples})

    def _transition_chances(self) -> Tensor:
        """Return `(modes, modes, 1 or runs)`, for a step as long as this one."""
        table = with_run_axis(self.transitions, 2)
        return markov.over(table, self._samples_in_step) if self.is_uneven else table

    def observe(self, x: Tensor, u: Tensor | None = None) -> Tensor:
        """Return the noise-free outputs `(outputs, ..., runs)`, as the current step ends.

        A plant with feedthrough needs that row's inputs `u`. The model that a filter is given
        has them already.
        """
        if not self._overrides_measure:
            return stack(self.measure(x), x[0])
        arrival = self.time + (self.dt if self.moves is None else self.dt * self.moves)
        return stack(self.holding({"time": arrival}).measure(*self._measure_arguments(x, u)), x[0])

    def _measure_arguments(self, x: Tensor, u: Tensor | None = None) -> tuple[Tensor, ...]:
        """Return the arguments of `measure`."""
        if not self._sensors.has_feedthrough:
            return (x,)
        if (u := self._u_now if u is None else u) is None:
            raise InputError(f"The outputs of {self.name} depend on its inputs. Give those too.")
        return x, u

    def settings(self) -> dict[str, Any]:
        """Return the settings by name. Of the signals' fields, it has those that were changed."""
        return super().settings() | features.as_settings(self._features.changed)

    def _set(self, name: str, value: Any) -> None:
        if not features.is_path(name):
            super()._set(name, legacy.setting(self, name, value))
            return
        changes = features.changes_in(name, value)
        given = (kind(signal, **{field: new}) for kind, signal, field, new in changes)
        changed = features.merged([*self._features.changed, *given])
        self._features = self._features._replace(changed=changed)

    def _prepare(self) -> None:
        self._check_names()
        size = len(self.states)
        self._convert("x0", checks.as_array, (size,))
        self._convert("P0", checks.as_covariance, size)
        self._convert("Q", checks.as_covariance, self.noise_size)
        self._convert("R", checks.as_covariance, len(self.outputs))
        self._convert("input_noise", checks.as_covariance, len(self.inputs))
        self._convert("lower", checks.as_bound, size, -math.inf)
        self._convert("upper", checks.as_bound, size, math.inf)
        self._convert("dt", checks.as_number, 0)
        self._convert("steps", checks.as_count)
        self._convert("runs", checks.as_count)
        self._convert("burn_in", checks.as_count, 0)
        self.bounded_states = checks.finite_rows(self.lower), checks.finite_rows(self.upper)
        if self.true_x0 is not None:
            self._convert("true_x0", checks.as_array, (size,))
        if self.inequalities is not None:
            self._convert("inequalities", checks.as_rows, size + 1)
        if not all(isinstance(label, int) for label in self.modes):
            raise InputError(f"{self.name}.modes must be whole numbers, not {self.modes!r}.")
        if self.modes and self.mode0 not in self.modes:
            raise unknown_name("plant.mode0", self.mode0, map(str, self.modes))
        self._prepare_signals()
        self._is_markov = legacy.acts_on_transitions(self, type(self).switch is not Plant.switch)
        if self._is_markov:
            self._convert("transitions", markov.as_transitions, len(self.modes))
        if (self.lower > self.upper).any():
            raise InputError("plant.lower must not be above plant.upper.")
        if not isinstance(self.excitation, Signal | None):
            raise InputError(f"plant.excitation must be a Signal, not {self.excitation!r}.")

    def _prepare_signals(self) -> None:
        declared, changed = features.take_declarations(self), self._features.changed
        for variable in changed:
            features.check_name(self, variable)
        resolved = features.resolve(self, [*legacy.layers(self, declared), changed])
        self._features = features.Features(declared, changed, resolved)
        units = {str(each): each.unit for each in resolved if "unit" in vars(each)}
        if any(self.units.get(name) != unit for name, unit in units.items()):
            self.units = {**self.units, **units}
        self._state_space = Space.of(each.angle for each in features.variables(self, State))
        self._sensors = Sensors.of(features.variables(self, Output), needs_inputs(self.measure))
        self._input_dead_times = _dead_times(features.variables(self, Input), self.dt)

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
        if not self._overrides_measure and not set(self.outputs) <= set(self.states):
            raise InputError(f"Plant {self.name} needs `measure`: some outputs are not states.")


def _dead_times(inputs: Sequence[Input], dt: float) -> tuple[float, ...]:
    """Return each input's dead time, or nothing if no input has one."""
    for each in inputs:
        if each.delay > _MOST_SAMPLES * dt:
            raise InputError(
                f"The delay of {each} is {each.delay / dt:.3g} steps of plant.dt, past the "
                f"limit of {_MOST_SAMPLES}. Is it in the plant's unit of time?"
            )
    times = tuple(each.delay for each in inputs)
    return times if any(times) else ()


def _rows_of(names: Sequence[str], among: Sequence[str]) -> list[int]:
    rows = {name: row for row, name in enumerate(among)}  # `index` is slow among thousands
    return [rows[name] for name in names]
