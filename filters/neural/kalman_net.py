"""KalmanNet: the model predicts, and a recurrent network gives the gain."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate
from filterbench.filters.kalman.ekf import EKF
from filterbench.filters.learned_filter import LearnedFilter, Trainer, TrainingData, Weights
from filterbench.filters.mode_follower import following_modes
from filterbench.filters.neural.learning import gain_network
from filterbench.filters.neural.learning.gain_network import Features, Hidden
from filterbench.filters.numerics.delays import fill_missing
from filterbench.filters.numerics.gaussian import Gaussian, condition_with_gain
from filterbench.filters.numerics.linalg import diagonal, matvec
from filterbench.plants.checks import as_count
from filterbench.plants.context import during
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of

_BATCH_RUNS, _BATCH_ROWS = 64, 20
_LEARNING_RATE = 3e-3
_MOST_TRAINING_STEPS = 400
_MOST_WEIGHTS = 500_000


class Memory(NamedTuple):
    mean: Tensor  # (states, runs)
    move: Tensor  # (states, runs), since the estimate before
    correction: Tensor  # (states, runs), since the prediction
    reading: Tensor  # (outputs, runs), each sensor's latest
    hidden: Hidden


@dataclass(frozen=True, kw_only=True)
class KalmanNet(LearnedFilter):
    """m[k] = x⁻ + K (y - h(x⁻)), where x⁻ = f(m[k-1], u, 0) and a network gives K (Revach,
    Shlezinger, Ni, López Escoriza, van Sloun and Eldar, 2022). It has no covariance.

    The training is ours. States are measured in an EKF's errors and outputs in its innovations,
    and the network starts as that EKF's mean gain. Each of `updates` steps of Adam then lowers the
    log of the squared error over the next few rows of some runs. Row 0 is an EKF's update.
    """

    updates: int = 600
    training_runs: int = 256
    training_steps: int | None = None

    learns_the_model = True

    def check(self, model: Plant) -> None:
        super().check(model)
        as_count("updates", self.updates, 0)
        as_count("training_runs", self.training_runs)
        if self.training_steps is not None:
            as_count("training_steps", self.training_steps)
        count = sum(outputs * (inputs + 1) for outputs, inputs in _shapes(model).values())
        if count > _MOST_WEIGHTS:
            raise InputError(
                f"{self.name} needs few states and outputs: for {model.name} its network would "
                f"have {count:,} weights. Use enkf."
            )

    def footprint(self, model: Plant) -> int:
        return _shapes(model)["wide"][0]

    def start(self, model: Plant, y: Tensor) -> tuple[Memory, Estimate]:
        (mean, _), estimate = EKF().start(model, y)
        assert estimate.predicted is not None
        still, hidden = torch.zeros_like(mean), Hidden.at_rest(len(mean), len(y), y)
        memory = Memory(mean, still, still, fill_missing(y, estimate.predicted), hidden)
        return memory, Estimate(mean, predicted=estimate.predicted)

    def step(self, model: Plant, state: Memory, u: Tensor, y: Tensor) -> tuple[Memory, Estimate]:
        weights = self.learned
        state_unit, output_unit = weights["units.states"], weights["units.outputs"]
        moved, reading = model.advance(state.mean, u), fill_missing(y, state.reading)
        predicted = model.observe(moved)
        innovation = (
            torch.where(y == y, sensors_of(model).error(reading, predicted), 0) / output_unit
        )
        change = (reading - state.reading) / output_unit
        features = Features(
            change, innovation, state.move / state_unit, state.correction / state_unit
        )
        hidden, gain = gain_network.forward(weights, state.hidden, features)
        correction = state_unit * matvec(gain.unflatten(0, (len(moved), len(y))), innovation)
        mean = moved + correction
        memory = Memory(mean, mean - state.mean, correction, reading, hidden)
        return memory, Estimate(mean, predicted=predicted)

    def training_size(self, model: Plant) -> tuple[int, int, int]:
        steps = int(self.training_steps or min(model.steps, _MOST_TRAINING_STEPS))
        return int(self.training_runs), steps + 1, EKF().footprint(model)

    def train(self, model: Plant, trainer: Trainer) -> Weights:
        runs, rows, _ = self.training_size(model)
        data = trainer.simulate("examples", runs, rows - 1)
        data, error_units, units, gain = _calibrate(self.name, model, trainer, data)
        layers = gain_network.first_weights(gain, trainer.generator)
        parameters = [layer.requires_grad_() for layer in layers.values()]
        optimiser = torch.optim.Adam(parameters, foreach=True)
        losses = self.with_weights(layers | units)._losses(model, trainer, data, error_units)
        for update, loss in enumerate(itertools.islice(losses, int(self.updates))):
            optimiser.zero_grad()
            loss.backward()
            # A batch in which a run has diverged teaches nothing.
            if torch.nn.utils.clip_grad_norm_(parameters, 1).isfinite():
                cosine = math.cos(math.pi * update / self.updates)
                optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 + cosine) / 2
                optimiser.step()
            trainer.report((update + 1) / self.updates, loss=loss.item())
        return {name: layer.detach() for name, layer in layers.items()} | units

    def _losses(
        self, model: Plant, trainer: Trainer, data: TrainingData, error_units: Tensor
    ) -> Iterator[Tensor]:
        """Yield the loss of each stretch of rows in turn, with the weights as they then are."""
        method, (_, rows, runs) = following_modes(self, model), data.y.shape
        while True:
            batch = _runs(data, torch.randperm(runs, generator=trainer.generator)[:_BATCH_RUNS])
            state, _ = method.start(during(model, time=data.time[0] - model.dt), batch.y[:, 0])
            for stretch in torch.arange(1, rows).split(_BATCH_ROWS):
                state, path = pytrees.map_tensors(Tensor.detach, state), []
                for row in stretch.tolist():
                    at_row = during(model, time=data.time[row - 1])
                    state, estimate = method.step(
                        at_row, state, batch.u[:, row - 1], batch.y[:, row]
                    )
                    path.append(estimate)
                joined = pytrees.map_tensors(lambda *parts: torch.stack(parts, -2), *path)
                yield (_errors(model, batch, stretch, joined) / error_units).square().mean().log()


class _GainReportingEKF(EKF):
    def update(self, model: Plant, belief: Gaussian, y: Tensor) -> tuple[Gaussian, Estimate]:
        posterior, estimate = super().update(model, belief, y)
        gain = condition_with_gain(belief, self.sensor(model, belief), y)[2]
        return posterior, estimate._replace(diagnostics={"gain": gain})


def _calibrate(
    name: str, model: Plant, trainer: Trainer, data: TrainingData
) -> tuple[TrainingData, Tensor, Weights, Tensor]:
    """Run an EKF. Return the runs that it got through, the size of its error in each scored
    quantity, the units of the states and outputs, and its mean gain in those units."""
    path, rows = trainer.follow(_GainReportingEKF(), data), torch.arange(1, len(data.time))
    path = pytrees.map_tensors(lambda part: part[..., 1:, :], path)
    errors = _errors(model, data, rows, path)
    if not (is_sound := errors.isfinite().all(0).all(0)).any():
        raise InputError(f"{name} starts from an EKF, and that fails on {model.name} in every run.")
    data, path, errors = _runs((data, path, errors), is_sound)
    assert path.cov is not None
    assert path.diagnostics is not None
    error_units = _size(errors)
    known = dict(zip(_scored(model, data, path), error_units, strict=True))
    # The truth may lack some of the model's states, and then the EKF's own word must do.
    claimed = _size(diagonal(path.cov).clamp(min=0).sqrt())
    states = torch.stack([known.get(*each) for each in zip(model.states, claimed, strict=True)])
    outputs = _size(fill_missing(sensors_of(model).error(data.y[:, 1:], path.predicted), 0))
    gain = path.diagnostics["gain"].mean((-2, -1)) * outputs.T / states
    return data, error_units[..., None], {"units.states": states, "units.outputs": outputs}, gain


def _errors(model: Plant, data: TrainingData, rows: Tensor, path: Estimate) -> Tensor:
    """Return `(quantities, rows, runs)`, of those that the model and the truth both have."""
    scored = _scored(during(model, time=data.time[rows, None]), data, path)
    return torch.stack([value - data.truth[name][rows] for name, value in scored.items()])


def _scored(model: Plant, data: TrainingData, path: Estimate) -> dict[str, Tensor]:
    assert path.mean is not None
    believed = during(model, mode=path.mode).quantities(path.mean)
    if not (shared := {name: value for name, value in believed.items() if name in data.truth}):
        raise InputError(f"Training needs a quantity that {model.name} and the truth both name.")
    return shared


def _size(signal: Tensor) -> Tensor:
    """Return the root mean square of `(channels, rows, runs)` as `(channels, 1)`, or 1 for zero."""
    size = signal.square().mean((1, 2)).sqrt()[:, None]
    return torch.where(size > 0, size, 1)


def _runs(signals: Any, chosen: Tensor) -> Any:
    return pytrees.map_tensors(lambda part: part[..., chosen] if part.ndim > 1 else part, signals)


def _shapes(model: Plant) -> dict[str, tuple[int, int]]:
    return gain_network.shapes(len(model.states), len(model.outputs))
