"""Train the default network, in a way that can be stopped and carried on."""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.learned_filter import Trainer, TrainingData, Weights
from filterbench.filters.neural.distilled import default_examples, default_form
from filterbench.filters.neural.distilled.covariance_codes import CovarianceCode
from filterbench.filters.neural.distilled.default_examples import Examples
from filterbench.filters.neural.learning import network
from filterbench.filters.neural.learning.soap import Soap
from filterbench.filters.numerics.perceptron import Layers
from filterbench.plants.plant import Plant

WIDE_LAYERS, SECOND_EPOCHS = (32, 32, 16), 60  # of a second attempt
_MOST_CORRELATED = 16
_BATCH, _RATE = 512, 1e-2


def is_large(model: Plant) -> bool:
    """Return whether the plant has too many states for a network to carry their correlations."""
    return len(model.states) > _MOST_CORRELATED


def usual_layers(model: Plant) -> Sequence[int]:
    """Return the widths. The last is the corrector's, and limits the covariance's components."""
    if is_large(model):
        return (32, 32, 16)
    return (16, 16, 8) if len(model.states) <= 2 else (24, 16, 8)


def usual_samples(model: Plant) -> int:
    """Return fewer for a large plant, where the teacher's steps take most of the time."""
    return 20_000 if is_large(model) else 60_000


def usual_runs(model: Plant) -> int:
    return 64 if is_large(model) else 256


def usual_epochs(model: Plant) -> int:
    return 30 if len(model.states) <= 2 else 40


def learn(
    model: Plant,
    trainer: Trainer,
    data: TrainingData,
    path: Estimate,
    layers: Sequence[int],
    samples: int,
    epochs: int,
    coding: CovarianceCode,
    asked: Filter | None = None,
) -> Iterator[tuple[float, float, Weights]]:
    """Yield the share done, the loss and the weights after each epoch.

    `asked` is the teacher, if it is to be asked again from other beliefs than those of its `path`.
    """
    generator, name = trainer.generator, "descent" if asked is None else "second descent"
    examples, scales = default_examples.gather(
        model, trainer, data, path, samples, layers[-1], coding, asked
    )
    optimiser = Soap(_first_layers(examples, layers, generator))
    trained, sizes = optimiser.matrices, list(map(len, examples))
    table = torch.cat(examples).T.contiguous()  # a row for each sample, so a batch is one lookup
    if kept := trainer.recall(name):
        optimiser.load(kept)
        generator.set_state(kept["generator"].cpu())
    for epoch in range(int(kept.get("epochs", 0)), epochs):
        order = torch.randperm(len(table), generator=generator).to(table.device)
        batches, total = order.split(_BATCH), 0.0
        with torch.inference_mode():
            for index, batch in enumerate(batches):
                done = (epoch + (index + 1) / len(batches)) / epochs
                chosen = Examples(*table.index_select(0, batch).T.contiguous().split(sizes))
                loss, gradients = loss_and_gradients(trained, chosen, scales["gain"])
                if math.isfinite(value := loss.item()):
                    optimiser.step(gradients, _RATE * min(50 * done, 1.001 - done))
                total += value / len(batches)
        place = {"epochs": torch.tensor(epoch + 1), "generator": generator.get_state()}
        trainer.keep(name, optimiser.state | place)
        own = network.store_layers("layers", trained[:-1]) | {"multiplier": trained[-1].clone()}
        yield (epoch + 1) / epochs, total, scales | own


def _first_layers(shapes: Examples, widths: Sequence[int], generator: torch.Generator) -> Layers:
    *trunk, corrector = widths
    inputs, outputs = len(shapes.inputs), len(shapes.jump)
    known = inputs + trunk[-1]
    layers = network.random_layers([inputs, *trunk], generator)
    layers += [torch.zeros(outputs, known + 1)]
    layers += network.random_layers([known + 2 * outputs, corrector], generator)
    layers += [torch.zeros(len(shapes.change), known + 2 * outputs + corrector + 1)]
    layers += network.random_layers([outputs, corrector], generator)
    return [layer.to(shapes.inputs) for layer in layers]


def loss_and_gradients(layers: Layers, batch: Examples, gain: Tensor) -> tuple[Tensor, Layers]:
    """The loss is a sample's distance, not its square, so that a few wild ones do not rule it."""
    passed = default_form.run(layers, batch.inputs, batch.jump, gain)
    errors = torch.cat([passed.change - batch.change, passed.prediction - batch.prediction])
    pulls = errors * batch.weight
    distance = ((errors * pulls).sum(0) + 1e-4).sqrt()
    pulls = (pulls / (len(distance) * distance)).split([len(batch.change), len(batch.jump)])
    return distance.mean(), default_form.backward(layers, passed, gain, *pulls)
