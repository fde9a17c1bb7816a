"""Give a plant the values that hold during one step. Nothing is checked, so a step can do this."""

from collections.abc import Mapping
from typing import Any, TypedDict, Unpack

from torch import Tensor

from filterbench.plants.plant import AnyPlant, InputPieces, Plant


class StepContext(TypedDict, total=False):
    """The values of a plant that may differ from one step to the next."""

    time: Tensor  # at which the step starts
    dt: Tensor | float
    moves: Tensor | None  # False between two rows that bear the same time
    mode: Tensor | None  # in which the step starts, if the plant has modes
    Q: Tensor
    R: Tensor
    u_now: Tensor | None  # the inputs that act at the row being measured
    input_pieces: InputPieces


_ATTRIBUTES = {name: name for name in StepContext.__annotations__}
_ATTRIBUTES |= {"u_now": "_u_now", "input_pieces": "_input_pieces"}


def during(plant: AnyPlant, **context: Unpack[StepContext]) -> AnyPlant:
    """Return a copy of `plant` for a step with this context. What is left out stays as it was."""
    return plant.holding({_ATTRIBUTES[name]: value for name, value in context.items()})


def context_of(plant: Plant) -> StepContext:
    """Return the whole context of the step that `plant` is in."""
    context: Any = {name: getattr(plant, attribute) for name, attribute in _ATTRIBUTES.items()}
    return context


def with_parameters(plant: AnyPlant, values: Mapping[str, Any]) -> AnyPlant:
    """Return a copy of `plant` whose parameters have these values, in whatever shape they have."""
    return plant.holding(values)
