"""What the neural ARX predictors share: the network, its first weights and its scaling."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from filterbench.filters.numerics import delays, random
from filterbench.filters.numerics.perceptron import LOGISTIC, Layers
from filterbench.filters.numerics.recursive import WeightFit
from filterbench.filters.predictors.predictor import Predictor
from filterbench.plants.checks import as_array, as_count, as_number
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.plant import Plant


class Spread(NamedTuple):
    """Running moments of the target, and then of each regressor: `(signals, outputs, runs)`."""

    samples: Tensor  # (outputs, runs)
    mean: Tensor
    variance: Tensor

    def including(self, signals: Tensor) -> "Spread":
        share, gap = 1 / (self.samples + 1), signals - self.mean
        variance = (1 - share) * (self.variance + share * gap**2)
        return Spread(self.samples + 1, self.mean + share * gap, variance)

    def standardise(self, signals: Tensor) -> Tensor:
        # A signal that has not varied yet sits at its mean, so any spread will do.
        return (signals - self.mean) * torch.where(self.variance > 0, self.variance, 1).rsqrt()


class Network(NamedTuple):
    fits: Any  # the weights and their covariances, as the method groups them
    spread: Spread


@dataclass(frozen=True, kw_only=True)
class MlpPredictor(Predictor):
    """y = v0 + v' logistic(W r + b), with `hidden` units and weights drawn anew for every run.

    `scaling` is `running`, to standardise by all the samples so far, or `none`, or a centre and a
    spread for each signal by name. `initial` gives the weights instead, the hidden ones first.
    """

    na: int = 2
    nb: int = 2
    hidden: int = 3
    scaling: str | Mapping[str, Sequence[float]] = "running"
    initial: Sequence[float] | None = None

    shape_options = (*Predictor.shape_options, "hidden", "scaling")
    most_variance: ClassVar[float] = 100.0
    hidden_range: ClassVar[tuple[float, float]] = (-0.5, 0.5)
    linear_range: ClassVar[tuple[float, float]] = (-1.0, 1.0)

    def group(self, hidden: Tensor, linear: Tensor) -> Any:
        """Return the fits that start from these weights: by default one for each layer."""
        return WeightFit.of(hidden, self.first_variance), WeightFit.of(linear, self.first_variance)

    def layers(self, fits: Any) -> tuple[Tensor, Tensor]:
        """Return the hidden and the linear weights, each flat: unit by unit, the bias first."""
        return fits[0].weights, fits[1].weights

    @abstractmethod
    def learn_scaled(self, fits: Any, features: Tensor, target: Tensor) -> Any:
        """Return the fits after one more sample, in scaled units."""

    def check(self, model: Plant) -> None:
        super().check(model)
        as_count(f"{self.name}.hidden", self.hidden)
        if self.initial is not None:
            as_array(f"{self.name}.initial", self.initial, (sum(self._sizes(model)),))
        if isinstance(self.scaling, Mapping):
            for name in model.outputs + model.inputs:
                if name not in self.scaling:
                    raise InputError(f"{self.name}.scaling needs a centre and a spread for {name}.")
                label = f"{self.name}.scaling.{name}"
                _, spread = as_array(label, self.scaling[name], (2,)).tolist()
                as_number(f"The spread in {label}", spread, 0)
        elif self.scaling not in ("running", "none"):
            raise unknown_name(f"{self.name}.scaling", self.scaling, ("running", "none"))

    def footprint(self, model: Plant) -> int:
        return len(model.outputs) * sum(self._sizes(model)) ** 2

    def initial_weights(self, model: Plant, y: Tensor, key: random.RandomKey) -> Network:
        sizes = self._sizes(model)
        if self.initial is None:
            draws = random.uniform(key, sum(sizes), len(y))[1].to(y).split(sizes)
            ranges = self.hidden_range, self.linear_range
            layers = [a + (b - a) * draw for (a, b), draw in zip(ranges, draws, strict=True)]
        else:
            given = y.new_tensor(self.initial)[:, None, None]
            layers = list(given.expand(-1, *y.shape).split(sizes))
        return Network(self.group(*layers), self._first_spread(model, y))

    def forecast(self, weights: Network, regressors: Tensor) -> Tensor:
        spread = weights.spread
        # As in learning, the regressors count towards their own scale, which bounds them.
        signals = torch.cat([spread.mean[:1], regressors])
        scaled = self._including(spread, signals).standardise(signals)
        (output,), _ = LOGISTIC.forward(as_layers(*self.layers(weights.fits)), scaled[1:])
        return spread.mean[0] + spread.variance[0].sqrt() * output

    def can_forecast(self, weights: Network) -> Tensor | bool:
        return self.scaling != "running" or weights.spread.samples > 0

    def learn(self, weights: Network, regressors: Tensor, y: Tensor) -> Network:
        signals = torch.cat([y[None], regressors])
        spread = self._including(weights.spread, signals)
        scaled = spread.standardise(signals)
        fits = self.learn_scaled(weights.fits, scaled[1:], scaled[0])
        return Network(fits, spread)

    def _sizes(self, model: Plant) -> list[int]:
        return [int(self.hidden) * (self.regressor_count(model) + 1), int(self.hidden) + 1]

    def _including(self, spread: Spread, signals: Tensor) -> Spread:
        return spread.including(signals) if self.scaling == "running" else spread

    def _first_spread(self, model: Plant, y: Tensor) -> Spread:
        names = model.outputs + model.inputs
        plain = (0.0, float(self.scaling == "none"))
        given = self.scaling if isinstance(self.scaling, Mapping) else dict.fromkeys(names, plain)
        table = y.new_tensor([given[name] for name in names]).T[..., None]
        moments = []
        for column in table.expand(-1, -1, y.shape[-1]):
            outputs, inputs = column[: len(y)], column[len(y) :]
            lines = delays.filled(outputs, self.na), delays.filled(inputs, self.nb + self.delay)
            moments.append(torch.cat([outputs[None], self.arrange(*lines)]))
        return Spread(torch.zeros_like(y), moments[0], moments[1] ** 2)


def as_layers(hidden: Tensor, linear: Tensor) -> Layers:
    """Every output of every run has a network of its own."""
    return [hidden.unflatten(0, (len(linear) - 1, -1)), linear[None]]
