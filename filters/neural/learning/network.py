"""A network's first weights, the scaling of its signals, and how both are stored."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.learned_filter import Weights
from filterbench.filters.numerics.perceptron import Layers


class Scaling(NamedTuple):
    centre: Tensor  # (channels, 1)
    spread: Tensor  # (channels, 1)

    @classmethod
    def standard(cls, samples: Tensor) -> "Scaling":
        """Return the scaling of `(channels, samples)` to zero mean and unit variance."""
        if not len(samples):  # a plant with no inputs
            return cls(samples.new_zeros(0, 1), samples.new_ones(0, 1))
        return cls._guarded(samples.mean(1, keepdim=True), samples.std(1, keepdim=True))

    @classmethod
    def unit_range(cls, samples: Tensor) -> "Scaling":
        """Return the scaling of `(channels, samples)` to [-1, 1]."""
        low, high = samples.aminmax(dim=1, keepdim=True)
        return cls._guarded((high + low) / 2, (high - low) / 2)

    @classmethod
    def _guarded(cls, centre: Tensor, spread: Tensor) -> "Scaling":
        # A constant channel keeps its own units: there is nothing to magnify but round-off.
        varies = spread > 1e-12 * centre.abs()
        return cls(centre, torch.where(varies, spread, centre.abs() + (centre == 0)))

    @classmethod
    def load(cls, weights: Weights, name: str) -> "Scaling":
        return cls(weights[f"{name}.centre"], weights[f"{name}.spread"])

    def store(self, name: str) -> Weights:
        return {f"{name}.centre": self.centre, f"{name}.spread": self.spread}

    def apply(self, signal: Tensor) -> Tensor:
        return (signal - self.centre) * (1 / self.spread)

    def undo(self, scaled: Tensor) -> Tensor:
        return self.centre + self.spread * scaled


def random_layers(
    sizes: Sequence[int],
    generator: torch.Generator,
    std: float | None = None,
    device: torch.device | str = "cpu",
) -> Layers:
    """Draw normal float64 weights, which by default keep each layer's input near unit variance."""
    return [
        torch.randn(outputs, inputs + 1, generator=generator, dtype=torch.float64).to(device)
        * (std or (inputs + 1) ** -0.5)
        for inputs, outputs in itertools.pairwise(sizes)
    ]


def store_layers(name: str, layers: Layers) -> Weights:
    return {f"{name}.{index}": layer.detach().clone() for index, layer in enumerate(layers)}


def load_layers(weights: Weights, name: str) -> Layers:
    names = (f"{name}.{index}" for index in itertools.count())
    return [weights[key] for key in itertools.takewhile(weights.__contains__, names)]
