"""The filter itself: its options, and the closed-loop validation that picks its weights."""

import functools
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from filterbench.filters import feasible
from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.kalman.ukf import UKF
from filterbench.filters.learned_filter import LearnedFilter, Trainer, TrainingData, Weights
from filterbench.filters.neural.distilled import (
    default_examples,
    default_form,
    default_training,
    paper_form,
)
from filterbench.filters.neural.distilled.covariance_codes import (
    CovarianceCode,
    FixedCorrelation,
    WholeCovariance,
    correlation_of,
)
from filterbench.filters.neural.distilled.examples import finite
from filterbench.filters.neural.learning import selection
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.random_filter import RandomFilter
from filterbench.plants.checks import as_count
from filterbench.plants.context import during
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)


class _Form(NamedTuple):
    running: Any  # a module with `start` and `step`
    training: Any


_FORMS = {
    "default": _Form(default_form, default_training),
    "paper": _Form(paper_form, paper_form),
}
_VALIDATIONS = {"default": 4, "paper": 10}
_TOO_FAR = 0.15  # of the teacher's deviations, at which the RMSE is about 1% worse
_MOST_TRAINING_STEPS = 500


@declare(selection.limits_of_teacher)
@dataclass(frozen=True, kw_only=True)
class Distilled(LearnedFilter, RandomFilter):
    """(x, P) <- net(x, P, u, y), fitted to a `teacher`'s steps (Dev, Bhartiya and Patwardhan).

    The teacher is any filter that gives a mean and a covariance, and it handles row 0 itself.
    `form` is `default` or `paper`, and sets what `layers`, `samples` and `epochs` leave open.
    """

    teacher: Filter = field(default_factory=UKF)
    form: str = "default"
    layers: Sequence[int] | None = None
    samples: int | None = None
    epochs: int | None = None
    training_runs: int | None = None
    training_steps: int | None = None

    learns_the_model = True
    shape_options = ("form", "teacher")

    @property
    def name(self) -> str:
        return f"nn_{self.teacher.name}"

    @property
    def imitates(self) -> Filter:
        return self.teacher

    def check(self, model: Plant) -> None:
        selection.check_teacher(self.teacher, model)
        super().check(model)
        if self.form not in _FORMS:
            raise unknown_name("form", self.form, _FORMS)
        for name in ("samples", "epochs", "training_runs", "training_steps"):
            if getattr(self, name) is not None:
                as_count(name, getattr(self, name))
        if self.layers is not None:
            least = 2 if self.form == "default" else 1
            if not isinstance(self.layers, list | tuple) or len(self.layers) < least:
                raise InputError(f"layers must list at least {least} widths, not {self.layers!r}.")
            for width in self.layers:
                as_count("A layer's width", width)

    def with_weights(self, weights: Weights) -> Self:
        return super().with_weights(default_form.upgraded(weights))

    def footprint(self, model: Plant) -> int:
        return max(super().footprint(model) // 3, 1)

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[Any, Estimate]:
        belief = selection.belief_of(self.teacher, self.teacher.start_seeded(model, y, key)[1])
        if self.form == "default":
            belief = belief._replace(mean=feasible.clip(model, belief.mean))
        return _FORMS[self.form].running.start(self.learned, model, belief)

    def step(self, model: Plant, state: Any, u: Tensor, y: Tensor) -> tuple[Any, Estimate]:
        if model.is_uneven:
            raise InputError(f"{self.name} has learned one sample time, and these rows are uneven.")
        return _FORMS[self.form].running.step(self.learned, model, state, u, y)

    def _widths(self, model: Plant) -> list[int]:
        return [
            int(width) for width in self.layers or _FORMS[self.form].training.usual_layers(model)
        ]

    def training_size(self, model: Plant) -> tuple[int, int, int]:
        steps = int(self.training_steps or min(model.steps, _MOST_TRAINING_STEPS))
        training = _FORMS[self.form].training
        samples = int(self.samples or training.usual_samples(model))
        runs = int(self.training_runs or max(training.usual_runs(model), samples // steps))
        return runs, steps + 1, self.teacher.footprint(model)

    def train(self, model: Plant, trainer: Trainer) -> Weights:
        training = _FORMS[self.form].training
        runs, rows, _ = self.training_size(model)
        samples = int(self.samples or training.usual_samples(model))
        epochs = int(self.epochs or training.usual_epochs(model))
        held_out, is_default = -(-runs // 8), self.form == "default"
        data = trainer.simulate("examples", runs + held_out, rows - 1)
        if is_default:
            data = default_examples.roughened(model, data, trainer.generator)

        coding: CovarianceCode = WholeCovariance()
        if is_default and default_training.is_large(model):
            path, variance, coding = _path_of_variances(self.teacher, trainer, data)
            lesson = selection.hold_out(self, trainer, data, path, variance, held_out)
        else:
            lesson = selection.run_teacher(self, self.teacher, trainer, data, held_out)
        data, path, imitation = lesson

        learn = functools.partial(training.learn, model, trainer, data, path)
        select = functools.partial(
            selection.select,
            self.name,
            validate=imitation.distance,
            validations=_VALIDATIONS[self.form],
            trainer=trainer,
        )
        if not is_default:
            return select(learn(self._widths(model), samples, epochs))

        learn = functools.partial(learn, coding=coding)

        def with_errors(weights: Weights) -> Weights:
            return weights | {"misses": imitation.squared_errors(weights)[:, None].float()}

        tried = [with_errors(select(learn(self._widths(model), samples, epochs), kept_as="first"))]
        if _distance(tried[0]) > _TOO_FAR and not self.epochs and self._can_ask_again(model, data):
            log.info("%s is still far from its teacher, so it gets a longer training.", self.name)
            layers = self._widths(model) if self.layers else default_training.WIDE_LAYERS
            longer = learn(layers, samples, default_training.SECOND_EPOCHS, asked=self.teacher)
            with suppress(selection.Diverged):
                tried += [with_errors(select(longer, kept_as="second"))]
        return min(tried, key=_distance)

    def _can_ask_again(self, model: Plant, data: TrainingData) -> bool:
        """Return whether the teacher holds nothing but its belief, and training keeps all that."""
        if default_training.is_large(model):
            return False
        first = during(model, time=data.time[0], mode=data.y.new_zeros(1) + model.mode0)
        return type(self.teacher.start(first, data.y[:, 0, :1])[0]) is Gaussian


def _path_of_variances(
    teacher: Filter, trainer: Trainer, data: TrainingData
) -> tuple[Estimate, Tensor, FixedCorrelation]:
    """Return the teacher's path with variances as its `cov`, those, and their usual correlation."""
    chunks, total = [], data.y.new_zeros(())
    for chunk in trainer.follow_in_chunks(teacher, data):
        mean, cov = selection.belief_of(teacher, chunk)
        total = total + cov.where(finite(cov.flatten(-2)).view(cov.shape[-2:]), 0).sum((-2, -1))
        variances = linalg.diagonal(cov).clone()  # so that the covariances can be freed
        chunks.append(Estimate(mean, variances, chunk.predicted, mode=chunk.mode))
    path = pytrees.map_tensors(lambda *parts: torch.cat(parts, -2), *chunks)
    return path, path.cov, FixedCorrelation(correlation_of(total))


def _distance(weights: Weights) -> float:
    return float(weights["misses"].mean().sqrt())
