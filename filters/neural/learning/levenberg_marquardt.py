"""Levenberg-Marquardt training of a perceptron, with optional Bayesian regularisation."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from filterbench.filters.learned_filter import Weights
from filterbench.filters.neural.learning.network import Scaling, store_layers
from filterbench.filters.numerics.linalg import identity
from filterbench.filters.numerics.perceptron import TANH, Layers

_SAMPLES_AT_ONCE = 500
_BAND = 256
_WEIGHTS_IN_FLOAT64 = 500
_MAX_DAMPING = 1e10


def fit(
    layers: Layers,
    inputs: Tensor,
    into: Scaling,
    targets: Tensor,
    out_of: Scaling,
    epochs: int,
    regularise: bool = False,
) -> Iterator[tuple[float, float, Weights]]:
    """Run `descend` on scaled signals. Yield the share done, the loss, and the weights to store."""
    scalings = into.store("inputs") | out_of.store("outputs")
    descent = descend(layers, into.apply(inputs), out_of.apply(targets), epochs, regularise)
    for epoch, (trained, loss) in enumerate(descent, 1):
        yield epoch / epochs, loss, store_layers("layers", trained) | scalings


@torch.no_grad()
def descend(
    layers: Layers, inputs: Tensor, targets: Tensor, epochs: int, regularise: bool = False
) -> Iterator[tuple[Layers, float]]:
    """Yield the layers and their mean squared error after each epoch, while any step helps.

    `inputs` and `targets` are `(channels, samples)`. With `regularise`, the weight decay is
    re-estimated at every epoch from the effective number of weights (MacKay, 1992).
    """
    shapes = [layer.shape for layer in layers]

    def unpack(vector: Tensor) -> Layers:
        parts = vector.split([shape.numel() for shape in shapes])
        return [part.view(shape) for part, shape in zip(parts, shapes, strict=True)]

    def squared_error(vector: Tensor) -> float:
        return float((TANH.forward(unpack(vector), inputs)[0] - targets).square().sum())

    weights = torch.cat([layer.flatten() for layer in layers])
    error, damping, decay = squared_error(weights), 5e-3, 0.0
    for _ in range(epochs):
        curvature, gradient = normal_equations(unpack(weights), inputs, targets)
        cost = error + decay * float(weights @ weights)
        while True:
            if damping > _MAX_DAMPING:
                return
            damped = curvature.diagonal_scatter(curvature.diagonal() + (damping + decay))
            factor, failed = torch.linalg.cholesky_ex(damped)
            descent = torch.cholesky_solve((gradient + decay * weights)[:, None], factor)
            trial = weights - descent[:, 0]
            error = squared_error(trial)
            if not failed and error + decay * float(trial @ trial) < cost:
                break
            damping *= 4
        if regularise:
            # The damped factor is at hand, and counts the directions that the step could move in.
            inverse_trace = float(torch.cholesky_inverse(factor).trace())
            effective = len(trial) - (damping + decay) * inverse_trace
            decay = effective / float(trial @ trial) * error / max(targets.numel() - effective, 1)
        weights, damping = trial, damping / 4
        yield unpack(weights), error / targets.numel()


def normal_equations(layers: Layers, inputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """Return J'J and J'r over all weights, for the residuals r = output - target.

    The output layer is linear, so however many outputs there are, only as many combinations of
    them as it has inputs depend on the hidden weights. J is formed for those alone.
    """
    basis, mixing = torch.linalg.qr(layers[-1][:, :-1])
    reduced = [*layers[:-1], pad(mixing, (0, 1))]
    each = identity(len(mixing), mixing)
    hidden = sum(layer.numel() for layer in layers[:-1])
    total = hidden + layers[-1].numel()
    curvature, gradient = inputs.new_zeros(total, total), inputs.new_zeros(total)
    for x, target in zip(*(s.split(_SAMPLES_AT_ONCE, 1) for s in (inputs, targets)), strict=True):
        output, signals = TANH.forward(layers, x)
        residual, last = output - target, TANH.with_one(signals[-1])
        blocks, _ = TANH.backward(reduced, [signal[:, None] for signal in signals], each)
        # (combinations, samples, hidden)
        jacobian = torch.cat([block.flatten(0, 1).movedim(0, -1) for block in blocks[:-1]], dim=2)
        flat = jacobian.flatten(0, 1)
        _add_gram(curvature[:hidden, :hidden], flat)
        curvature[hidden:, :hidden] += torch.tensordot(basis, last @ jacobian, 1).flatten(0, 1)
        curvature[hidden:, hidden:] += torch.block_diag(*[last @ last.T] * len(target))
        gradient[:hidden] += (basis.T @ residual).flatten() @ flat
        gradient[hidden:] += (residual @ last.T).flatten()
    return curvature.tril() + curvature.tril(-1).T, gradient


def _add_gram(total: Tensor, flat: Tensor) -> None:
    """Add the lower half of flat' flat, which is nearly all of an epoch's work."""
    if len(total) > _WEIGHTS_IN_FLOAT64:
        flat = flat.float()  # The curvature only steers: each step is judged in float64.
    for first in range(0, len(total), _BAND):
        end = first + _BAND
        total[first:end, :end] += flat[:, first:end].T @ flat[:, :end]
