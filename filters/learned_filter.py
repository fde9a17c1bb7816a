"""The contract between a filter that must be trained and whoever trains it."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import Field, dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import torch
from torch import Tensor

from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate, Filter, with_field
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant

Weights = dict[str, Tensor]


class TrainingData(NamedTuple):
    """Simulated runs in float64. `u` and `y` are the model's, each `(channels, rows, runs)`."""

    time: Tensor  # (rows,)
    u: Tensor
    y: Tensor
    truth: dict[str, Tensor]  # the simulated plant's quantities, each (rows, runs)


class Trainer(Protocol):
    """A trainer gives a filter its data, and keeps its progress, while it learns."""

    generator: torch.Generator
    """The generator is on the CPU, so that a seed draws the same on any device."""

    def simulate(self, purpose: str, runs: int, steps: int | None = None) -> TrainingData:
        """Simulate runs that no score uses, nor any other `purpose`."""

    def follow(self, method: Filter, data: TrainingData) -> Estimate:
        """Run a filter over the data in closed loop. The result is `(..., rows, runs)`."""

    def follow_in_chunks(self, method: Filter, data: TrainingData) -> Iterator[Estimate]:
        """Yield what `follow` returns a few rows at a time, where all of it may not fit."""

    def sample(self, usable: Tensor, count: int) -> Tensor:
        """Return up to `count` random indices at which `usable`, `(samples,)`, is true."""

    def report(self, done: float, **figures: float) -> None:
        """Tell how far training is, from 0 to 1, and add a point to each named curve."""

    def keep(self, name: str, tensors: Weights) -> None:
        """Put `tensors` into the checkpoint, which a later `report` writes as they then are."""

    def recall(self, name: str) -> Weights:
        """Return what a training that was stopped had kept under `name`, or else nothing."""


@dataclass(frozen=True, eq=False)
class LearnedState:
    weights: Any  # a pytree of tensors
    options: list[Any]  # the values that the filter's `shape_options` had
    signals: Any = None  # the names of the inputs and outputs, where the filter checks them

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LearnedState) or self.signals != other.signals:
            return False
        ours, theirs = self.weights, other.weights
        if pytrees.map_tensors(torch.numel, ours) != pytrees.map_tensors(torch.numel, theirs):
            return False
        same = pytrees.map_tensors(lambda a, b: torch.equal(a.cpu(), b.cpu()), ours, theirs)
        return all(leaf is not False for leaf in pytrees.leaves(same))


@dataclass(frozen=True, kw_only=True)
class FilterWithWeights(Filter):
    """A filter's learned weights are a field, so that `==` and `dataclasses.replace` see them."""

    _learned_state: LearnedState | None = field(default=None, repr=False, hash=False)

    shape_options: ClassVar[tuple[str, ...]] = ()
    """The options that give the weights their meaning. Other values need other weights."""

    def _with_learned_state(self, weights: Any, signals: Any = None) -> Self:
        state = LearnedState(weights, self._shape_option_values(), signals)
        return with_field(self, "_learned_state", state)

    def _valid_learned_state(self) -> LearnedState | None:
        state = self._learned_state
        return state if state and state.options == self._shape_option_values() else None

    def _shape_option_values(self) -> list[Any]:
        return [getattr(self, name) for name in self.shape_options]


@declare(angles=False, feedthrough=False, delays=False, y_std=False, joint=False)
@dataclass(frozen=True, kw_only=True)
class LearnedFilter(FilterWithWeights):
    """A learned filter is trained, unless `weights` names a file to load. `save` names one to
    write.
    """

    seed: int = 0
    weights: str | None = None
    save: str | None = None

    learns_the_model: ClassVar[bool] = False
    """Whether the weights stand in for the model, and so must follow a scenario's changes to it."""

    @abstractmethod
    def train(self, model: Plant, trainer: Trainer) -> Weights: ...

    def training_size(self, model: Plant) -> tuple[int, int, int]:
        """Return the runs, rows and footprint of its widest work, which `device=auto` weighs."""
        return 1, model.steps + 1, self.footprint(model)

    @property
    def training_filter(self) -> "LearnedFilter":
        """The filter that is trained. Those that differ only after training share one."""
        return self

    def check(self, model: Plant) -> None:
        as_count("seed", self.seed, 0)
        super().check(model)

    def with_weights(self, weights: Weights) -> Self:
        return self._with_learned_state(dict(sorted(weights.items())))  # files keep no order

    @property
    def is_trained(self) -> bool:
        return self._valid_learned_state() is not None

    @property
    def learned(self) -> Weights:
        if (state := self._valid_learned_state()) is None:
            raise InputError(f"{self.name} has not been trained. Use bench.train(plant, filter).")
        return state.weights

    @property
    def uses_float32(self) -> bool:
        return any(value.dtype == torch.float32 for value in self.learned.values())

    def to(self, device: torch.device | str, dtype: torch.dtype) -> Self:
        """Weights that were stored in float32 stay so."""
        kinds = {torch.float64: dtype}
        moved = {name: w.to(device, kinds.get(w.dtype)) for name, w in self.learned.items()}
        return self.with_weights(moved)


def option_fields(dataclass_or_instance: Any) -> list[Field[Any]]:
    """Return the fields that users set, and that configs store."""
    return [each for each in fields(dataclass_or_instance) if each.name != "_learned_state"]
