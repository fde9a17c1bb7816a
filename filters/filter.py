"""The Filter contract: a dataclass of settings with two pure functions."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import torch
from torch import Tensor

from filterbench.filters.capabilities import check_features
from filterbench.filters.numerics.gaussian import Innovation
from filterbench.filters.numerics.random import RandomKey
from filterbench.plants.configurable import snake_case
from filterbench.plants.plant import Plant


class Estimate(NamedTuple):
    """An estimate is what a filter believes at one row. It is scored on the parts that it gives."""

    mean: Tensor | None = None  # (states, runs)
    cov: Tensor | None = None  # (states, states, runs)
    predicted: Tensor | None = None  # (outputs, runs), made before the measurement was seen
    innovation: Innovation | None = None
    mode: Tensor | None = None  # (runs,)
    mode_probabilities: Tensor | None = None  # (modes, runs)
    parameters: dict[str, tuple[Tensor, Tensor]] | None = None  # mean and deviation, each (runs,)
    diagnostics: dict[str, Tensor] | None = None  # each (runs,), and averaged into a metric
    fitted: Tensor | None = None  # (outputs, runs), `predicted` again after learning from the row


@dataclass(frozen=True)
class Filter(ABC):
    """A state estimator.

    Its state is any pytree of tuples, lists and dicts of tensors, each with the runs on its
    last axis. `start` and `step` return new tensors and change none. So that they compile
    and keep a GPU busy, they do not branch on a tensor's value.
    """

    needs_physics: ClassVar[bool] = True
    """A filter that does not need the model's equations runs on a `Logged` plant too."""

    @property
    def tracks_modes(self) -> bool:
        """Whether the filter estimates a plant's mode. If not, the mode follows its mean."""
        return False

    @property
    def imitates(self) -> "Filter | None":
        """The filter that this one stands in for. The distance to it is scored as `r_armse`."""
        return None

    def to(self, device: torch.device | str, dtype: torch.dtype) -> Self:
        """Return the filter with any tensors of its own on `device`."""
        return self

    @property
    def name(self) -> str:
        return snake_case(type(self).__name__)

    def check(self, model: Plant) -> None:
        """Raise `InputError` if an option is wrong, or if the filter cannot run on `model`."""
        check_features(self, model)

    def footprint(self, model: Plant) -> int:
        """Return roughly how many numbers one run holds, which sets the size of a block of runs."""
        size = len(model.states)
        return size * (2 * (size + len(model.disturbances)) + 1)

    @abstractmethod
    def start(self, model: Plant, y: Tensor) -> tuple[Any, Estimate]:
        """Update the model's prior with row 0's measurement `y`, `(outputs, runs)`."""

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[Any, Estimate]:
        """Start as `start` does, given each run's random key, which only a `RandomFilter` uses."""
        return self.start(model, y)

    @abstractmethod
    def step(self, model: Plant, state: Any, u: Tensor, y: Tensor) -> tuple[Any, Estimate]:
        """Predict under the last row's `u`, `(inputs, runs)`, and update with this row's `y`.

        NaN in `y` marks a missing channel.
        """


AnyFilter = TypeVar("AnyFilter", bound=Filter)


def with_field(method: AnyFilter, name: str, value: Any) -> AnyFilter:
    """Return a changed copy. Unlike `dataclasses.replace`, it suits a user's own `__init__`."""
    changed = copy.copy(method)
    object.__setattr__(changed, name, value)
    return changed
