"""The paper's network: sigma points, u and y in, sigma points out."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate
from filterbench.filters.learned_filter import Trainer, TrainingData, Weights
from filterbench.filters.neural.distilled.examples import StepInputs, finite
from filterbench.filters.neural.learning import levenberg_marquardt, network
from filterbench.filters.neural.learning.network import Scaling
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.linalg import cholesky
from filterbench.filters.numerics.perceptron import TANH
from filterbench.filters.numerics.sigma_points import Rule, deviations, moments, unscented_rule
from filterbench.plants.plant import Plant


def usual_layers(model: Plant) -> Sequence[int]:
    """Return the paper's widths for its two-state and its six-state reactor."""
    return (18, 18, 18, 18) if len(model.states) <= 2 else (10, 20, 10)


def usual_samples(model: Plant) -> int:
    return 2000


def usual_runs(model: Plant) -> int:
    return 256


def usual_epochs(model: Plant) -> int:
    return 80


def start(weights: Weights, model: Plant, belief: Gaussian) -> tuple[Any, Estimate]:
    return belief, Estimate(*belief)


def step(
    weights: Weights, model: Plant, state: Gaussian, u: Tensor, y: Tensor
) -> tuple[Gaussian, Estimate]:
    """Apply algorithm 1. The paper has no gaps; a missing channel reads as the last estimate."""
    y = torch.where(y == y, y, model.observe(state.mean))
    layers = network.load_layers(weights, "layers")
    inputs = Scaling.load(weights, "inputs").apply(torch.cat([_points(state), model.drivers(u), y]))
    outputs = TANH.forward(layers, inputs.to(layers[0].dtype))[0].to(y.dtype)
    points = Scaling.load(weights, "outputs").undo(outputs).unflatten(0, (len(state.mean), -1))
    belief = moments(points, _rule(state))
    return belief, Estimate(*belief)


def learn(
    model: Plant,
    trainer: Trainer,
    data: TrainingData,
    path: Estimate,
    layers: Sequence[int],
    samples: int,
    epochs: int,
) -> Iterator[tuple[float, float, Weights]]:
    """Train on single steps of the teacher's `path`. Yield the share done, the loss and weights."""
    assert path.mean is not None
    assert path.cov is not None
    steps = StepInputs.along(data, path)
    after = Gaussian(*(part[..., 1:, :].flatten(-2) for part in (path.mean, path.cov)))
    chosen = trainer.sample(finite(*steps, *after), samples)
    steps, after = steps.take(chosen), Gaussian(*(part[..., chosen] for part in after))

    before = _points(Gaussian(steps.mean, steps.cov))
    inputs = torch.cat([before, steps.model(model).drivers(steps.u), steps.y])
    outputs = _points(after)
    into, out_of = Scaling.standard(inputs), Scaling.standard(outputs)
    sizes = len(inputs), *layers, len(outputs)
    first = network.random_layers(sizes, trainer.generator, device=inputs.device)
    return levenberg_marquardt.fit(first, inputs, into, outputs, out_of, epochs, regularise=True)


def _rule(belief: Gaussian) -> Rule:
    return unscented_rule(len(belief.mean), alpha=1, beta=0, kappa=1, like=belief.mean)


def _points(belief: Gaussian) -> Tensor:
    spread = deviations(cholesky(belief.cov), _rule(belief).offsets)
    return (belief.mean[:, None] + spread).flatten(0, 1)
