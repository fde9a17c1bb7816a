"""A plant of which nothing is known but the names of its log's columns."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from filterbench.plants.numerics.channels import Channels
from filterbench.plants.plant import Plant
from filterbench.plants.variables import Variable


class Logged(Plant):
    """A logged plant has no physics, so only predictors run on it. `dt` spaces its rows."""

    P0, Q, R = 0.0, 0.0, 0.0
    burn_in = 2

    def __init__(
        self, *, outputs: Sequence[str], inputs: Sequence[str] = (), **settings: Any
    ) -> None:
        self.inputs, self.outputs = _names(inputs), _names(outputs)
        self.states, self.x0 = tuple(map(str, self.outputs)), [0.0] * len(self.outputs)
        super().__init__(**settings)

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        return x


def _names(columns: Sequence[str]) -> tuple[str, ...]:
    listed = [columns] if isinstance(columns, str) else columns
    return tuple(each if isinstance(each, Variable) else str(each) for each in listed)
