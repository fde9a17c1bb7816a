"""The contract between a filter that must be trained and whoever trains it."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.learned_state import FilterWithWeights
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

Weights = dict[str, Tensor]


class TrainingData(NamedTuple):
    """Simulated runs in float64. `u` and `y` are the model's, each `(channels, rows, runs)`."""

    time: Tensor  # (rows,)
    u: Tensor
    y: Tensor
    truth: dict[str, Tensor]  # the simulated plant's quantities, each (rows, runs)


class Trainer(Protocol):
    """What a filter may use while it learns."""

    generator: torch.Generator
    """On the CPU, where training runs."""

    def simulate(self, purpose: str, runs: int, steps: int | None = None) -> TrainingData:
        """Simulate runs that no score uses, nor any other `purpose`."""

    def follow(self, method: Filter, data: TrainingData) -> Estimate:
        """Run a filter over the data in closed loop. The result is `(..., rows, runs)`."""

    def sample(self, usable: Tensor, count: int) -> Tensor:
        """Return up to `count` random indices at which `usable`, `(samples,)`, is true."""

    def report(self, done: float, **figures: float) -> None:
        """Tell how far training is, from 0 to 1, and add a point to each named curve."""


@dataclass(frozen=True, kw_only=True)
class LearnedFilter(FilterWithWeights):
    """`weights` names a file to load instead of training, and `save` one to write."""

    seed: int = 0
    weights: str | None = None
    save: str | None = None

    learns_the_model: ClassVar[bool] = False
    """Whether the weights stand in for the model, and so must follow a scenario's changes to it."""

    @abstractmethod
    def train(self, model: Plant, trainer: Trainer) -> Weights: ...

    @property
    def training_filter(self) -> "LearnedFilter":
        """The filter that is trained. Those that differ only after training share one."""
        return self

    def check(self, model: Plant) -> None:
        as_count("seed", self.seed, 0)

    def with_weights(self, weights: Weights) -> Self:
        return self._with_learned_state(weights)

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
        return self.with_weights(
            {
                name: value.to(device, dtype if value.dtype == torch.float64 else None)
                for name, value in self.learned.items()
            }
        )
