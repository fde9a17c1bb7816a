"""What a filter has learned from data, as a field that `==` and `dataclasses.replace` see."""

import copy
from dataclasses import Field, dataclass, field, fields
from typing import Any, ClassVar, Self

import torch
from torch.utils._pytree import tree_flatten

from filterbench.filters.filter import Filter


@dataclass(frozen=True, eq=False)
class LearnedState:
    weights: Any  # a nest of tensors
    options: list[Any]  # the values that the filter's `shape_options` had
    signals: Any = None  # the names of the inputs and outputs, where the filter checks them

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LearnedState) or self.signals != other.signals:
            return False
        (ours, layout), (theirs, other_layout) = map(tree_flatten, (self.weights, other.weights))
        pairs = zip(ours, theirs, strict=True)
        return layout == other_layout and all(torch.equal(a.cpu(), b.cpu()) for a, b in pairs)

    __hash__ = None  # type: ignore[assignment]


@dataclass(frozen=True, kw_only=True)
class FilterWithWeights(Filter):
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


def with_field(method: Any, name: str, value: Any) -> Any:
    """Like `dataclasses.replace`, but a subclass may have an `__init__` of its own."""
    changed = copy.copy(method)
    object.__setattr__(changed, name, value)
    return changed


def option_fields(dataclass_or_instance: Any) -> list[Field[Any]]:
    """Return the fields that users set, and that configs store."""
    return [each for each in fields(dataclass_or_instance) if each.name != "_learned_state"]
