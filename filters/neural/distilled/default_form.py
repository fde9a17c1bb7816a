"""The default network, shaped like a filter: it predicts the measurement, then corrects.

It reads the mean and a few numbers for the covariance, and gives the change in each. Linear paths
run from input to output, so the hidden units learn only what is not linear. The corrector's units
multiply the innovation, as a gain does.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from filterbench.filters import feasible
from filterbench.filters.filter import Estimate
from filterbench.filters.learned_filter import Weights
from filterbench.filters.neural.distilled import covariance_codes
from filterbench.filters.neural.distilled.covariance_codes import CovarianceCode, FixedCorrelation
from filterbench.filters.neural.learning.network import Scaling, load_layers
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.perceptron import Layers, affine
from filterbench.plants.plant import Plant


class Coded(NamedTuple):
    mean: Tensor  # (states, runs)
    code: Tensor  # (components, runs), of the covariance, in the network's precision


class NetworkOutputs(NamedTuple):
    """The network's outputs, all scaled, and what its gradients need."""

    prediction: Tensor  # (outputs, runs)
    innovation: Tensor  # (outputs, runs), the innovation, or zero where it is missing
    change: Tensor  # (states + components, runs)
    entered: list[Tensor]  # each layer
    units: Tensor  # the corrector's, (width, runs)
    factors: Tensor  # that multiply those


def components(basis: Tensor, code: Tensor) -> Tensor:
    """Return the code's principal components, which are all that the network carries of it."""
    return basis[:, :-1].T @ (code.to(basis.dtype) - basis[:, -1:])


def upgraded(weights: Weights) -> Weights:
    """Weights of format 1 carry the whole code, and their corrector's units multiply by 1."""
    if "basis" in weights or "code_range" not in weights:
        return weights
    corrector, size = load_layers(weights, "layers")[-2], weights["code_range"].shape[1]
    factors = corrector.new_zeros(len(corrector), len(weights["gain"]))
    basis = torch.eye(size, size + 1).to(corrector)
    return weights | {"basis": basis, "multiplier": pad(factors, (0, 1), value=1)}


def first_guess(coding: CovarianceCode, model: Plant, mean: Tensor, u: Tensor) -> Tensor:
    """Return the mean that the network corrects.

    On a large plant that is the model's prediction. A network cannot learn such dynamics to within
    the teacher's deviations, and one run of the model is cheap beside the teacher's many.
    """
    return model.advance(mean, u) if isinstance(coding, FixedCorrelation) else mean


def features(model: Plant, mean: Tensor, code: Tensor, u: Tensor) -> Tensor:
    modes = [(model.mode == label).to(mean.dtype)[None] for label in model.modes]
    return torch.cat([mean, code.to(mean.dtype), model.drivers(u), *modes])


def run(layers: Layers, inputs: Tensor, jump: Tensor, gain: Tensor) -> NetworkOutputs:
    """`jump` is y - h(mean), scaled like the prediction; `gain` makes their gap of unit size."""
    *trunk, predictor, corrector, head, multiplier = layers
    hidden = [inputs]
    for layer in trunk:
        hidden.append(_squash(affine(layer, hidden[-1])))
    before = torch.cat([inputs, hidden[-1]])
    prediction = affine(predictor, before)
    present = jump == jump
    innovation = torch.where(present, jump - prediction, 0) * gain
    after = torch.cat([before, innovation, (~present).to(jump.dtype)])
    units, factors = _squash(affine(corrector, after)), affine(multiplier, innovation)
    known = torch.cat([after, units * factors])
    entered = [*hidden[:-1], before, after, known, innovation]
    return NetworkOutputs(prediction, innovation, affine(head, known), entered, units, factors)


def backward(
    layers: Layers, passed: NetworkOutputs, gain: Tensor, at_change: Tensor, at_prediction: Tensor
) -> Layers:
    """Return the gradients at the layers of `run`, summed over runs, given those at its outputs.

    At this size autograd takes three times as long.
    """
    *trunk, predictor, corrector, head, multiplier = (layer[:, :-1].T for layer in layers)
    before, after = passed.entered[-4:-2]
    inputs, outputs = len(passed.entered[0]), len(passed.innovation)
    at_after, at_products = (head @ at_change).split([len(after), len(passed.units)])
    at_units = _through_squash(at_products * passed.factors, passed.units)
    at_factors = at_products * passed.units
    at_before, at_innovation, _ = at_after.addmm(corrector, at_units).split(
        [len(before), outputs, outputs]
    )
    at_innovation = at_innovation.addmm(multiplier, at_factors)
    at_prediction = at_prediction.addcmul(at_innovation, (after[-outputs:] - 1) * gain)
    sums = [at_prediction, at_units, at_change, at_factors]
    at_hidden, hidden = at_before[inputs:].addmm(predictor[inputs:], at_prediction), before[inputs:]
    for depth in reversed(range(len(trunk))):
        sums.insert(0, _through_squash(at_hidden, hidden))
        if depth:
            at_hidden, hidden = trunk[depth] @ sums[0], passed.entered[depth]
    return [
        torch.cat([gradient @ signal.T, gradient.sum(1, keepdim=True)], dim=1)
        for gradient, signal in zip(sums, passed.entered, strict=True)
    ]


def start(weights: Weights, model: Plant, belief: Gaussian) -> tuple[Coded, Estimate]:
    coding = covariance_codes.stored_in(weights)
    state = Coded(belief.mean, components(weights["basis"], coding.encode(coding.kept(belief.cov))))
    diagnostics = {"out_of_range": torch.zeros_like(belief.mean[0])}
    return state, Estimate(*belief, model.observe(belief.mean), diagnostics=diagnostics)


def step(
    weights: Weights, model: Plant, state: Coded, u: Tensor, y: Tensor
) -> tuple[Coded, Estimate]:
    layers, size = [*load_layers(weights, "layers"), weights["multiplier"]], len(state.mean)
    precision = layers[0].dtype
    into, jumps, changes = (Scaling.load(weights, n) for n in ("inputs", "jumps", "changes"))
    coding = covariance_codes.stored_in(weights)
    origin = first_guess(coding, model, state.mean, u)
    sensed = model.observe(origin)
    inputs = into.apply(features(model, origin, state.code, u)).to(precision)
    passed = run(layers, inputs, jumps.apply(y - sensed).to(precision), weights["gain"])

    change = changes.undo(passed.change)
    code = (state.code + change[size:].to(precision)).clamp(*weights["code_range"])
    mean = origin + change[:size]
    # The network's own distance from its teacher, as found in validation, is uncertainty too.
    cov = coding.decode(affine(weights["basis"], code), weights["misses"], y.dtype)
    only_bounds = feasible.has_only_bounds(model)
    mean = feasible.clip(model, mean) if only_bounds else feasible.nearest(model, mean, cov)

    low, high = weights["input_range"]
    beyond = torch.maximum(low - inputs, inputs - high).amax(0)
    beyond = torch.maximum(beyond, (passed.innovation.abs() - weights["surprise_limit"]).amax(0))
    diagnostics = {"out_of_range": (beyond > 0).to(y.dtype)}
    predicted = sensed + jumps.undo(passed.prediction)
    return Coded(mean, code), Estimate(mean, cov, predicted, diagnostics=diagnostics)


def _squash(signal: Tensor) -> Tensor:
    """This activation is shaped like tanh, at a fraction of its cost."""
    return signal * (1 + signal * signal).rsqrt()


def _through_squash(gradient: Tensor, output: Tensor) -> Tensor:
    rest = (1 - output * output).abs_()
    return gradient * rest * rest.sqrt()
