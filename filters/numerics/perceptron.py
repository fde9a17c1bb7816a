"""A multilayer perceptron as plain tensors. Signals are `(channels, ..., runs)`."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.numerics.linalg import matvec, transpose

Layers = list[Tensor]
"""Each `(outputs, inputs + 1)`, or `(outputs, inputs + 1, ..., runs)` if every run has its own."""


def affine(layer: Tensor, signal: Tensor) -> Tensor:
    """Apply a layer whose last column holds the biases."""
    return _product(layer[:, :-1], signal) + (layer[:, -1:] if layer.ndim == 2 else layer[:, -1])


class Perceptron(NamedTuple):
    """A perceptron has hidden layers with an `activation`, and a linear output layer."""

    activation: Callable[[Tensor], Tensor]
    chain_rule: Callable[[Tensor, Tensor], Tensor]  # (gradient at its output, that output)
    bias_first: bool = False  # which column of a layer holds the biases

    def with_one(self, signal: Tensor) -> Tensor:
        """Return what a layer's columns multiply."""
        one = torch.ones_like(signal[:1])
        return torch.cat([one, signal] if self.bias_first else [signal, one])

    def affine(self, layer: Tensor, signal: Tensor) -> Tensor:
        return _product(layer, self.with_one(signal)) if self.bias_first else affine(layer, signal)

    def forward(self, layers: Layers, signal: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Return the output, and what entered each layer."""
        signals = [signal]
        for layer in layers[:-1]:
            signals.append(self.activation(self.affine(layer, signals[-1])))
        return self.affine(layers[-1], signals[-1]), signals

    def backward(
        self, layers: Layers, signals: list[Tensor], gradient: Tensor
    ) -> tuple[Layers, Tensor]:
        """Return the gradients at the weights and the first layer's sums, given the output's.

        Nothing is summed over the runs, so each layer's is `(outputs, inputs + 1, ..., runs)`.
        """
        gradients = [gradient[:, None] * self.with_one(signals[-1])]
        for depth in reversed(range(1, len(layers))):
            weights = layers[depth][:, 1:] if self.bias_first else layers[depth][:, :-1]
            gradient = self.chain_rule(_product(transpose(weights), gradient), signals[depth])
            gradients.insert(0, gradient[:, None] * self.with_one(signals[depth - 1]))
        return gradients, gradient


TANH = Perceptron(torch.tanh, lambda gradient, out: gradient * (1 - out**2))
LOGISTIC = Perceptron(torch.sigmoid, lambda gradient, out: gradient * out * (1 - out), True)


def _product(weights: Tensor, signal: Tensor) -> Tensor:
    if weights.ndim > 2:
        return matvec(weights, signal)
    if signal.ndim > 2:
        return (signal.movedim(0, -1) @ weights.T).movedim(-1, 0)
    return weights @ signal
