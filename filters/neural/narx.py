"""The NARX estimator of Vellayikot and Vaidyan (2015): the model predicts, a network corrects."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters import feasible
from filterbench.filters.assumptions import prior
from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.kalman.ekf import EKF
from filterbench.filters.learned_filter import LearnedFilter, Trainer, TrainingData, Weights
from filterbench.filters.neural.learning import levenberg_marquardt, network, selection
from filterbench.filters.neural.learning.network import Scaling
from filterbench.filters.numerics.delays import filled, push
from filterbench.filters.numerics.perceptron import TANH
from filterbench.plants.checks import as_count
from filterbench.plants.context import during
from filterbench.plants.errors import unknown_name
from filterbench.plants.plant import Plant

_FORMS = ("residual", "paper")
_MOST_TRAINING_STEPS = 2500


class Delays(NamedTuple):
    mean: Tensor  # (states, runs)
    exogenous: Tensor  # (input delays, states + outputs, runs), earlier predictions and innovations
    estimates: Tensor  # (output delays, states, runs)


@declare(selection.limits_of_teacher)
@dataclass(frozen=True, kw_only=True)
class NARX(LearnedFilter):
    """x[k] = net(prediction, innovation, their last `input_delays`, the last `output_delays` x).

    The `paper` form gives the estimate itself, and the `residual` form its difference from the
    prediction. Both learn a teacher's estimates on the nominal plant, and clip to the bounds.
    Of `restarts` initialisations, the one that does best in closed loop is kept.
    """

    teacher: Filter = field(default_factory=EKF)
    form: str = "residual"
    hidden: int = 5
    input_delays: int = 0
    output_delays: int = 2
    epochs: int = 100
    restarts: int = 1
    samples: int = 15_000
    training_runs: int = 24
    training_steps: int | None = None

    shape_options = ("form", "input_delays", "output_delays")

    def check(self, model: Plant) -> None:
        selection.check_teacher(self.teacher, model)
        super().check(model)
        if self.form not in _FORMS:
            raise unknown_name("form", self.form, _FORMS)
        for name in ("hidden", "epochs", "restarts", "samples", "training_runs"):
            as_count(name, getattr(self, name))
        for name in ("input_delays", "output_delays"):
            as_count(name, getattr(self, name), 0)
        if self.training_steps is not None:
            as_count("training_steps", self.training_steps)

    def footprint(self, model: Plant) -> int:
        return len(model.states) * (4 + self.input_delays + self.output_delays) + self.hidden

    def start(self, model: Plant, y: Tensor) -> tuple[Delays, Estimate]:
        mean = prior(model, y.shape[-1]).mean
        at_rest = torch.cat([mean, torch.zeros_like(y)])
        state = Delays(mean, filled(at_rest, self.input_delays), filled(mean, self.output_delays))
        return state, Estimate(mean, predicted=model.observe(mean))

    def step(self, model: Plant, state: Delays, u: Tensor, y: Tensor) -> tuple[Delays, Estimate]:
        moved, predicted, exogenous = _predict(model, state.mean, u, y)
        delayed = state.exogenous.flatten(0, 1), state.estimates.flatten(0, 1)
        inputs = torch.cat([exogenous, *delayed])
        scaled = Scaling.load(self.learned, "inputs").apply(inputs)
        output, _ = TANH.forward(network.load_layers(self.learned, "layers"), scaled)
        output = Scaling.load(self.learned, "outputs").undo(output)
        mean = feasible.clip(model, output + moved if self.form == "residual" else output)
        state = Delays(mean, push(state.exogenous, exogenous), push(state.estimates, mean))
        return state, Estimate(mean, predicted=predicted)

    def training_size(self, model: Plant) -> tuple[int, int, int]:
        steps = int(self.training_steps or min(model.steps, _MOST_TRAINING_STEPS))
        return int(self.training_runs), steps + 1, self.teacher.footprint(model)

    def train(self, model: Plant, trainer: Trainer) -> Weights:
        runs, rows, _ = self.training_size(model)
        held_out = -(-runs // 4)
        data = trainer.simulate("examples", runs + held_out, rows - 1)
        data, path, imitation = selection.run_teacher(self, self.teacher, trainer, data, held_out)
        epochs = self._learn(model, trainer, data, path)
        return selection.select(self.name, epochs, imitation.distance, int(self.restarts), trainer)

    def _learn(
        self, model: Plant, trainer: Trainer, data: TrainingData, path: Estimate
    ) -> Iterator[tuple[float, float, Weights]]:
        """The delays hold the teacher's estimates, not the network's own."""
        mean = selection.belief_of(self.teacher, path).mean
        mode = None if path.mode is None else path.mode[:-1]
        before = during(model, time=data.time[:-1, None], mode=mode)
        moved, _, exogenous = _predict(before, mean[:, :-1], data.u[:, :-1], data.y[:, 1:])
        inputs = [_delayed(exogenous, rows) for rows in range(self.input_delays + 1)]
        inputs += [_delayed(mean[:, :-1], rows) for rows in range(self.output_delays)]
        target = mean[:, 1:] - moved if self.form == "residual" else mean[:, 1:]

        examples = torch.cat([*inputs, target]).flatten(1)
        examples = examples[:, trainer.sample(examples.isfinite().all(0), int(self.samples))]
        x, target = examples[: -len(mean)], examples[-len(mean) :]
        into, out_of = Scaling.unit_range(x), Scaling.unit_range(target)
        sizes = len(x), int(self.hidden), len(target)
        for restart in range(int(self.restarts)):
            first = network.random_layers(sizes, trainer.generator, 0.2, x.device)
            epochs = levenberg_marquardt.fit(first, x, into, target, out_of, int(self.epochs))
            for done, loss, weights in epochs:
                yield (restart + done) / self.restarts, loss, weights


def _predict(model: Plant, mean: Tensor, u: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    moved = model.advance(mean, u)
    predicted = model.observe(moved)
    return moved, predicted, torch.cat([moved, torch.where(y == y, y - predicted, 0)])


def _delayed(signal: Tensor, rows: int) -> Tensor:
    """Return `(channels, rows, runs)` delayed by so many rows, holding its first row until then."""
    return signal[:, (torch.arange(signal.shape[1], device=signal.device) - rows).clamp(min=0)]
