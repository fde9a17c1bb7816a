"""What the model-free predictors share: ARX regressors, and predicting before learning."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.learned_filter import FilterWithWeights
from filterbench.filters.numerics import delays
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.numerics.recursive import WeightFit, update
from filterbench.filters.random_filter import RandomFilter
from filterbench.plants.checks import as_count, as_flag, as_number
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant

_ROWS_BEFORE_LEARNING = 2  # rows pass before any learning, whatever the orders, as in the report


class Past(NamedTuple):
    y: Tensor  # (taps, outputs, runs)
    u: Tensor  # (taps, inputs, runs)
    measured: Tensor  # (outputs, runs), how many rows were
    low: Tensor  # (outputs, runs), the range of those rows
    high: Tensor


class PredictorState(NamedTuple):
    past: Past
    weights: Any


def expected_outputs(model: Plant) -> Tensor:
    """Return the prediction for row 0, `(outputs, 1 or runs)`, which has no past to go by."""
    return model.observe(with_run_axis(model.x0, 1))


@declare(needs_physics=False, needs_jacobians=False, angles=False, joint=False)
@dataclass(frozen=True, kw_only=True)
class Predictor(FilterWithWeights, RandomFilter):
    """Each output is predicted from `na` of its past values, and `nb` of each input's, `delay` rows
    back.

    Every output has weights of its own. With `coupled`, it sees the other outputs' past too.
    `forgetting`, `noise` and `drift` are lambda, R and R1 of the update, and P starts at
    `variance` times the identity, by default 1.
    """

    na: int = 1
    nb: int = 1
    delay: int = 1
    coupled: bool = False
    forgetting: float = 1.0
    noise: float = 1.0
    drift: float = 0.0
    variance: float | None = None

    shape_options: ClassVar[tuple[str, ...]] = ("na", "nb", "delay", "coupled")
    most_variance: ClassVar[float] = 1e6
    """Nothing is forgotten once the mean variance exceeds this multiple of `variance`."""

    @abstractmethod
    def initial_weights(self, model: Plant, y: Tensor, key: RandomKey) -> Any:
        """Return the weights to start from: a pytree of tensors that end `(outputs, runs)`."""

    @abstractmethod
    def forecast(self, weights: Any, regressors: Tensor) -> Tensor:
        """Return the prediction, `(outputs, runs)`, from `(regressors, outputs, runs)`."""

    @abstractmethod
    def learn(self, weights: Any, regressors: Tensor, y: Tensor) -> Any:
        """Return the weights after one more sample."""

    def can_forecast(self, weights: Any) -> Tensor | bool:
        """Return whether a forecast means anything yet. Until then, the last output stands in."""
        return True

    def check(self, model: Plant) -> None:
        super().check(model)
        for option, least in ("na", 0), ("nb", 0), ("delay", 1):
            if not isinstance(value := getattr(self, option), int):
                raise InputError(f"{self.name}.{option} must be an integer, not {value!r}.")
            as_count(f"{self.name}.{option}", value, least)
        as_flag(f"{self.name}.coupled", self.coupled)
        for option in ("noise", "forgetting"):
            as_number(f"{self.name}.{option}", getattr(self, option), 0)
        as_number(f"{self.name}.variance", self.first_variance, 0)
        if self.forgetting > 1:
            raise InputError(f"{self.name}.forgetting must be at most 1, not {self.forgetting}.")
        if as_number(f"{self.name}.drift", self.drift) < 0:
            raise InputError(f"{self.name}.drift must not be negative, as {self.drift} is.")
        if not self.regressor_count(model):
            raise InputError(f"With na=0 and no past inputs, {self.name} has nothing to go by.")
        signals = model.inputs, model.outputs
        if (warmed := self._valid_learned_state()) and (warmed_on := warmed.signals) != signals:
            raise InputError(f"{self.name} was warmed on the signals {warmed_on}, not {signals}.")

    @property
    def first_variance(self) -> float:
        return 1.0 if self.variance is None else self.variance

    def for_warming(self) -> Self:
        """Return the predictor as it should start on a record where its errors do not count."""
        return self

    def regressor_count(self, model: Plant) -> int:
        return self.na * (len(model.outputs) if self.coupled else 1) + self.nb * len(model.inputs)

    def footprint(self, model: Plant) -> int:
        return len(model.outputs) * (self.regressor_count(model) + 2) ** 2

    def with_weights(self, model: Plant, weights: Any) -> Self:
        """Return the predictor that starts every run from one run's `weights`."""
        return self._with_learned_state(weights, (model.inputs, model.outputs))

    def start_seeded(
        self, model: Plant, y: Tensor, key: RandomKey
    ) -> tuple[PredictorState, Estimate]:
        if warmed := self._valid_learned_state():
            weights = pytrees.map_tensors(
                lambda w: w.to(y).expand(*w.shape[:-1], y.shape[-1]), warmed.weights
            )
        else:
            weights = self.initial_weights(model, y, key)
        guess = expected_outputs(model).expand_as(y)
        first = delays.fill_missing(y, guess)
        inputs = y.new_zeros(max(self.nb + self.delay - 1, 1), len(model.inputs), y.shape[-1])
        past = Past(delays.filled(first, max(self.na, 1)), inputs, (y == y).to(y), first, first)
        return PredictorState(past, weights), Estimate(predicted=guess, fitted=guess)

    def step(
        self, model: Plant, state: PredictorState, u: Tensor, y: Tensor
    ) -> tuple[PredictorState, Estimate]:
        past, weights = state
        inputs = delays.push(past.u, delays.fill_missing(u, past.u[0]))
        regressors = self.arrange(past.y, inputs)
        measured = past.measured.amin(0, keepdim=True) if self.coupled else past.measured
        ready = measured >= max(_ROWS_BEFORE_LEARNING, len(past.y), len(inputs))

        def guess(weights: Any) -> Tensor:
            usable = ready & self.can_forecast(weights)
            return torch.where(usable, self.forecast(weights, regressors), past.y[0])

        predicted, present = guess(weights), y == y
        # Predictions bridge a gap, kept in the range seen so that an unstable fit cannot run away.
        y = delays.fill_missing(y, predicted.clamp(past.low, past.high))
        updated = self.learn(weights, regressors, y)
        weights = pytrees.map_tensors(partial(torch.where, ready & present), updated, weights)
        past = Past(
            delays.push(past.y, y),
            inputs,
            past.measured + present,
            torch.where(past.measured > 0, past.low.minimum(y), y),
            torch.where(past.measured > 0, past.high.maximum(y), y),
        )
        estimate = Estimate(predicted=predicted, fitted=guess(weights))
        return PredictorState(past, weights), estimate

    def arrange(self, y: Tensor, u: Tensor) -> Tensor:
        """Return the regressors, `(regressors, outputs, runs)`, from the two delay lines."""

        def shared(line: Tensor) -> Tensor:
            return line.flatten(0, 1)[:, None].expand(-1, y.shape[1], -1)

        own = shared(y[: self.na]) if self.coupled else y[: self.na]
        return torch.cat([own, shared(u[self.delay - 1 :][: self.nb])])

    def update_weights(self, fit: WeightFit, gradient: Tensor, error: Tensor) -> WeightFit:
        ceiling = self.most_variance * self.first_variance
        return update(fit, gradient, error, self.forgetting, self.noise, self.drift, ceiling)
