"""Train the default network so that it holds up in closed loop.

A network that sees only its teacher's beliefs drifts once it feeds on its own. So beliefs are
disturbed and the teacher is asked again, and later rounds start from the network's own beliefs.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters import feasible
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.kernels import linalg
from filterbench.filters.kernels.perceptron import Layers
from filterbench.filters.learned_filter import Trainer, TrainingData, Weights
from filterbench.filters.neural.distilled import default_form
from filterbench.filters.neural.distilled.examples import StepInputs, finite, step_teacher
from filterbench.filters.neural.learning import network
from filterbench.filters.neural.learning.network import Scaling
from filterbench.filters.neural.learning.soap import Soap
from filterbench.plants.plant import Plant

SAMPLES, EPOCHS = 60_000, 60
_ROUNDS = 3
_BATCH, _RATE = 512, 5e-3
_CODE_WEIGHT = 0.3  # an error of 1 in the covariance's code counts as this many deviations
_RANGE_MARGIN = 0.05


class Examples(NamedTuple):
    """Each is `(channels, samples)`."""

    inputs: Tensor
    jump: Tensor
    prediction: Tensor
    change: Tensor
    std: Tensor  # of the teacher's posterior


def usual_layers(model: Plant) -> Sequence[int]:
    """The last is the corrector's width."""
    return (24, 24, 8) if len(model.states) <= 2 else (32, 32, 16)


def learn(
    model: Plant,
    trainer: Trainer,
    data: TrainingData,
    path: Estimate,
    layers: Sequence[int],
    samples: int,
    epochs: int,
    teacher: Filter,
    student: Callable[[Weights], Filter],
) -> Iterator[tuple[float, float, Weights]]:
    """Yield the share done, the loss and the weights after each epoch."""
    generator, size = trainer.generator, len(model.states)
    pool = _examples(teacher, model, StepInputs.along(data, path), samples, trainer)
    scales = _scales(pool, size)
    trained = _first_layers(pool, layers, generator)
    optimisers, scaled = [Soap(layer) for layer in trained], _scaled(pool, scales)
    for epoch in range(epochs):
        order = torch.randperm(len(scaled), generator=generator)[:samples]
        batches = order.to(scaled.device).split(_BATCH)
        total = 0.0
        for index, batch in enumerate(batches):
            done = (epoch + (index + 1) / len(batches)) / epochs
            loss = _loss(trained, scaled[batch].T.contiguous(), pool, scales["gain"])
            if math.isfinite(value := loss.item()):
                rate = _RATE * min(50 * done, 1.001 - done)
                gradients = torch.autograd.grad(loss, trained)
                for optimiser, gradient in zip(optimisers, gradients, strict=True):
                    optimiser.step(gradient, rate)
            total += value / len(batches)
        weights = scales | network.store_layers("layers", trained)
        yield (epoch + 1) / epochs, total, weights
        if epoch + 1 < epochs and (epoch + 1) % -(-epochs // _ROUNDS) == 0:
            own = StepInputs.along(data, trainer.follow(student(weights), data))
            more = _examples(teacher, model, own, samples // 2 + 1, trainer)
            scaled = torch.cat([scaled, _scaled(more, scales)])


def _examples(
    teacher: Filter, model: Plant, steps: StepInputs, count: int, trainer: Trainer
) -> Examples:
    generator = trainer.generator
    steps = steps.take(trainer.sample(finite(steps.mean, steps.cov), count))
    # Most beliefs move a little and a few by several deviations, each state by itself.
    reach = 3 * torch.rand(len(steps.time), generator=generator) ** 3
    push = reach * torch.randn(steps.mean.shape, generator=generator)
    stretch = (0.05 * reach * torch.randn(steps.mean.shape, generator=generator)).double().exp()
    push, stretch = push.to(steps.mean.device), stretch.to(steps.mean.device)
    mean = feasible.clip(model, steps.mean + push * linalg.diagonal(steps.cov).clamp(min=0).sqrt())
    steps = steps._replace(mean=mean, cov=steps.cov * stretch * stretch[:, None])

    seed = int(torch.randint(2**31, (), generator=generator))
    with torch.no_grad():
        new_mean, new_cov, predicted = step_teacher(teacher, model, steps, seed)
    here, code = steps.model(model), default_form.encode(steps.cov)
    sensed, new_code = here.observe(mean), default_form.encode(new_cov)
    examples = Examples(
        inputs=default_form.features(here, mean, code, steps.u),
        jump=steps.y - sensed,
        prediction=predicted - sensed,
        change=torch.cat([new_mean - mean, new_code - code]),
        std=new_code[: len(mean)].exp(),
    )
    usable = trainer.sample(finite(examples.inputs, examples.prediction, examples.change), count)
    return Examples(*(part[:, usable] for part in examples))


def _scales(pool: Examples, size: int) -> Weights:
    into, jumps = Scaling.standard(pool.inputs), Scaling.standard(pool.prediction)
    innovation = (pool.jump - pool.prediction) / jumps.spread
    typical = innovation.abs().nanmean(1, keepdim=True)
    gain = torch.where(typical > 0, 0.5 / typical, 1)
    codes = pool.inputs[size : len(pool.change)]
    limits = {
        "gain": gain,
        "misses": gain.new_zeros(size, 1),
        "input_range": _range(into.apply(pool.inputs)),
        "code_range": _range(torch.cat([codes, codes + pool.change[size:]], dim=1)),
        "surprise_limit": _range((innovation * gain).nan_to_num().abs())[1],
    }
    scalings = into.store("inputs") | jumps.store("jumps")
    scalings |= Scaling.standard(pool.change).store("changes")
    return scalings | {name: value.float() for name, value in limits.items()}


def _range(samples: Tensor) -> Tensor:
    low, high = samples.aminmax(dim=1, keepdim=True)
    margin = _RANGE_MARGIN * (high - low) + 1e-6
    return torch.stack([low - margin, high + margin])


def _scaled(pool: Examples, scales: Weights) -> Tensor:
    """Return a row for each sample, so that a batch is one lookup. `std` becomes the weights."""
    into, jumps, changes = (Scaling.load(scales, name) for name in ("inputs", "jumps", "changes"))
    size = len(pool.std)
    # An error in the mean counts in the teacher's own deviations, unless those are vanishing.
    weight = changes.spread[:size] / torch.maximum(pool.std, 0.01 * changes.spread[:size])
    code_weight = (_CODE_WEIGHT * changes.spread[size:]).expand(-1, weight.shape[1])
    columns = into.apply(pool.inputs), jumps.apply(pool.jump), jumps.apply(pool.prediction)
    table = torch.cat([*columns, changes.apply(pool.change), weight, code_weight])
    return table.float().T.contiguous()


def _first_layers(pool: Examples, widths: Sequence[int], generator: torch.Generator) -> Layers:
    *trunk, corrector = widths
    inputs, outputs = len(pool.inputs), len(pool.jump)
    known = inputs + trunk[-1]
    layers = network.random_layers([inputs, *trunk], generator)
    layers += [torch.zeros(outputs, known + 1)]
    layers += network.random_layers([known + 2 * outputs, corrector], generator)
    layers += [torch.zeros(len(pool.change), known + 2 * outputs + corrector + 1)]
    return [layer.to(pool.inputs.device, torch.float32).requires_grad_() for layer in layers]


def _loss(layers: Layers, batch: Tensor, shapes: Examples, gain: Tensor) -> Tensor:
    sizes = [len(part) for part in (*shapes[:4], shapes.change)]
    inputs, jump, prediction, change, weight = batch.split(sizes)
    passed = default_form.run(layers, inputs, jump, gain)
    errors = torch.cat([(passed.change - change) * weight, (passed.prediction - prediction) * gain])
    # A sample's distance rather than its square, so that a few wild ones do not rule the fit.
    return (errors.square().sum(0) + 1e-4).sqrt().mean()
