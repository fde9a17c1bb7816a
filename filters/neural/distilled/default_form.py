"""The default network, shaped like a filter: it predicts the measurement, then corrects.

It reads the mean and a code for the covariance, and gives the change in each. Linear paths run
from input to output, so the hidden units learn only what is not linear.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.filters import feasible
from filterbench.filters.filter import Estimate
from filterbench.filters.kernels import linalg
from filterbench.filters.kernels.gaussian import Gaussian
from filterbench.filters.kernels.perceptron import Layers, affine
from filterbench.filters.learned_filter import Weights
from filterbench.filters.neural.learning.network import Scaling, load_layers
from filterbench.plants.plant import Plant

_CORRELATION_FLOOR = 1e-4  # keeps the code continuous where the covariance collapses


class Coded(NamedTuple):
    mean: Tensor  # (states, runs)
    code: Tensor  # (code, runs), in the network's precision


class NetworkOutputs(NamedTuple):
    """The network's outputs, all scaled."""

    prediction: Tensor  # (outputs, runs)
    innovation: Tensor  # (outputs, runs), the innovation, or zero where it is missing
    change: Tensor  # (states + code, runs)


def encode(cov: Tensor) -> Tensor:
    """Log deviations, then the correlation's Cholesky factor. Any code decodes to a covariance."""
    size = len(cov)
    std = linalg.diagonal(cov).clamp(min=torch.finfo(torch.float32).tiny).sqrt()
    floor = _CORRELATION_FLOOR * linalg.identity(size, cov)
    factor = linalg.cholesky((cov / (std * std[:, None]) + floor) / (1 + _CORRELATION_FLOOR))
    return torch.cat([std.log(), *(factor[i, : i + 1] for i in range(1, size))])


def decode(code: Tensor, size: int) -> Tensor:
    std, entries = code[:size].exp(), iter(code[size:])
    factor = [[std[0]], *([std[i] * next(entries) for _ in range(i + 1)] for i in range(1, size))]
    products: dict[tuple[int, int], Any] = {
        (i, j): sum(a * b for a, b in zip(factor[i], factor[j], strict=False))
        for i in range(size)
        for j in range(i + 1)
    }
    rows = [products[max(i, j), min(i, j)] for i in range(size) for j in range(size)]
    return torch.stack(rows).unflatten(0, (size, size))


def features(model: Plant, mean: Tensor, code: Tensor, u: Tensor) -> Tensor:
    modes = [(model.mode == label).to(mean.dtype)[None] for label in model.modes]
    return torch.cat([mean, code.to(mean.dtype), model.drivers(u), *modes])


def run(layers: Layers, inputs: Tensor, jump: Tensor, gain: Tensor) -> NetworkOutputs:
    """`jump` is y - h(mean), scaled like the prediction; `gain` makes their gap of unit size."""
    *trunk, predictor, corrector, head = layers
    hidden = inputs
    for layer in trunk:
        hidden = _squash(affine(layer, hidden))
    known = torch.cat([inputs, hidden])
    prediction = affine(predictor, known)
    present = jump == jump
    innovation = torch.where(present, jump - prediction, 0) * gain
    known = torch.cat([known, innovation, 1 - present.to(jump.dtype)])
    change = affine(head, torch.cat([known, _squash(affine(corrector, known))]))
    return NetworkOutputs(prediction, innovation, change)


def start(weights: Weights, model: Plant, belief: Gaussian) -> tuple[Coded, Estimate]:
    state = Coded(belief.mean, encode(belief.cov).to(weights["layers.0"].dtype))
    diagnostics = {"out_of_range": torch.zeros_like(belief.mean[0])}
    return state, Estimate(*belief, model.observe(belief.mean), diagnostics=diagnostics)


def step(
    weights: Weights, model: Plant, state: Coded, u: Tensor, y: Tensor
) -> tuple[Coded, Estimate]:
    layers, size = load_layers(weights, "layers"), len(state.mean)
    precision = layers[0].dtype
    into, jumps, changes = (Scaling.load(weights, n) for n in ("inputs", "jumps", "changes"))
    sensed = model.observe(state.mean)
    inputs = into.apply(features(model, *state, u)).to(precision)
    passed = run(layers, inputs, jumps.apply(y - sensed).to(precision), weights["gain"])

    change = changes.undo(passed.change)
    code = (state.code + change[size:].to(precision)).clamp(*weights["code_range"])
    mean, cov = state.mean + change[:size], decode(code, size).to(y.dtype)
    # The network's own distance from its teacher, as found in validation, is uncertainty too.
    cov = cov * (1 + linalg.identity(size, cov) * weights["misses"])
    only_bounds = feasible.has_only_bounds(model)
    mean = feasible.clip(model, mean) if only_bounds else feasible.nearest(model, mean, cov)

    low, high = weights["input_range"]
    beyond = torch.maximum(low - inputs, inputs - high).amax(0)
    beyond = torch.maximum(beyond, (passed.innovation.abs() - weights["surprise_limit"]).amax(0))
    diagnostics = {"out_of_range": (beyond > 0).to(y.dtype)}
    predicted = sensed + jumps.undo(passed.prediction)
    return Coded(mean, code), Estimate(mean, cov, predicted, diagnostics=diagnostics)


def _squash(signal: Tensor) -> Tensor:
    """Shaped like tanh, at a fraction of its cost."""
    return signal * (1 + signal * signal).rsqrt()
