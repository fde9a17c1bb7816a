"""Pick the weights that did best in closed loop."""

import math

from filterbench.filters.learned_filter import Weights
from filterbench.plants.errors import InputError


class BestWeights:
    def __init__(self) -> None:
        self.loss = math.inf
        self._weights: Weights | None = None

    def offer(self, weights: Weights, loss: float) -> None:
        """A loss of NaN never wins."""
        if loss < self.loss:
            self.loss = loss
            self._weights = {name: value.detach().clone() for name, value in weights.items()}

    def take(self, name: str) -> Weights:
        if self._weights is None:
            raise InputError(f"Training {name} gave no weights that stay finite in closed loop.")
        return self._weights
