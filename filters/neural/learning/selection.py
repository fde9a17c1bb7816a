"""Pick the weights that do best in closed loop, where a one-step loss says little."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from filterbench.filters.capabilities import capabilities
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.learned_filter import LearnedFilter, Trainer, TrainingData, Weights
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant


class Diverged(InputError):
    """A training gave no weights that stay finite."""


def best_weights(name: str, validated: Iterable[tuple[float, Weights]]) -> Weights:
    """Return the weights with the least loss. A loss of NaN never wins."""
    if not (finite := [pair for pair in validated if pair[0] < math.inf]):
        raise Diverged(f"Training {name} gave no weights that stay finite in closed loop.")
    return {key: value.clone() for key, value in min(finite, key=lambda pair: pair[0])[1].items()}


def select(
    name: str,
    epochs: Iterable[tuple[float, float, Weights]],
    validate: Callable[[Weights], float],
    validations: int,
    trainer: Trainer,
    kept_as: str = "",
) -> Weights:
    """Go through `epochs` of (share done, loss, weights), validating evenly and at the end.

    If `epochs` carry on from the trainer's checkpoint, `kept_as` names their validations in it.
    """
    validated, reached, latest = list[tuple[float, Weights]](), 0, None
    while kept_as and (weights := trainer.recall(f"{kept_as} {len(validated)}")):
        reached = int(weights.pop("reached"))
        validated.append((float(weights.pop("validation")), weights))
    for done, loss, weights in epochs:
        figures, latest = {"loss": loss}, weights
        if int(done * validations) > reached:
            figures["validation"] = error = validate(weights)
            reached, latest = int(done * validations), None
            if kept_as:
                facts = {"validation": error, "reached": reached}
                marks = {key: torch.tensor(v, dtype=torch.float64) for key, v in facts.items()}
                trainer.keep(f"{kept_as} {len(validated)}", weights | marks)
            validated.append((error, weights))
        trainer.report(done, **figures)
    return best_weights(name, [*validated, (validate(latest), latest)] if latest else validated)


class Imitation:
    """An imitation measures how closely a student follows its teacher through the training data."""

    def __init__(
        self,
        student: LearnedFilter,
        trainer: Trainer,
        data: TrainingData,
        mean: Tensor,
        variance: Tensor,
    ) -> None:
        """`mean` and `variance` are the teacher's along `data`, each `(states, rows, runs)`."""
        self._student, self._trainer, self._lesson, self._mean = student, trainer, data, mean
        floor = 0.01 * variance.flatten(1).nanmedian(1).values[:, None, None]
        self._variance = variance + floor
        self._known = self._mean.isfinite() & (self._variance > 0)

    def squared_errors(self, weights: Weights) -> Tensor:
        """Return each state's mean squared distance, `(states,)`, in the teacher's variances."""
        chunks = self._trainer.follow_in_chunks(self._student.with_weights(weights), self._lesson)
        own = torch.cat([chunk.mean for chunk in chunks if chunk.mean is not None], dim=1)
        squares = ((own - self._mean).square() / self._variance).where(self._known, 0)
        return squares.sum((1, 2)) / self._known.sum((1, 2)).clamp(min=1)

    def distance(self, weights: Weights) -> float:
        return float(self.squared_errors(weights).mean().sqrt())


def run_teacher(
    student: LearnedFilter, teacher: Filter, trainer: Trainer, data: TrainingData, held_out: int
) -> tuple[TrainingData, Estimate, Imitation]:
    """Run the teacher once. Return the data and its path, less the last runs, which validate."""
    path = trainer.follow(teacher, data)
    variance = linalg.diagonal(belief_of(teacher, path).cov)
    return hold_out(student, trainer, data, path, variance, held_out)


def hold_out(
    student: LearnedFilter,
    trainer: Trainer,
    data: TrainingData,
    path: Estimate,
    variance: Tensor,
    held_out: int,
) -> tuple[TrainingData, Estimate, Imitation]:
    """Set aside the last runs of a teacher's `path`, along which it has this `variance`."""

    def cut(signals: Any, runs: slice) -> Any:
        return pytrees.map_tensors(lambda s: s[..., runs] if s.ndim > 1 else s, signals)

    check = cut((data, path.mean, variance), slice(-held_out, None))
    data, path = cut((data, path), slice(-held_out))
    return data, path, Imitation(student, trainer, *check)


def limits_of_teacher(student: Any) -> dict[str, bool]:
    """Return the capabilities that a student has only if its teacher has them."""
    taught = capabilities(student.teacher)
    return {name: getattr(taught, name) for name in ("saturation", "disturbances", "modes")}


def check_teacher(teacher: Filter, model: Plant) -> None:
    if not isinstance(teacher, Filter) or isinstance(teacher, LearnedFilter):
        raise InputError(f"teacher must be a filter that needs no training, not {teacher!r}.")
    teacher.check(model)


def belief_of(teacher: Filter, estimate: Estimate) -> Gaussian:
    if estimate.mean is None or estimate.cov is None:
        raise InputError(f"The teacher {teacher.name} gives no mean and covariance.")
    return Gaussian(estimate.mean, estimate.cov)
