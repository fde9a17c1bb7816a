"""The four ways in which Izzeldin (2009, section 4.4) trains a perceptron sample by sample."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from filterbench.filters.numerics.perceptron import LOGISTIC
from filterbench.filters.numerics.recursive import WeightFit
from filterbench.filters.predictors.mlp_predictor import MlpPredictor, as_layers
from filterbench.plants.checks import as_number
from filterbench.plants.plant import Plant

_LEAST_WEIGHT = 0.01  # so that a weight of zero is nudged too


@dataclass(frozen=True, kw_only=True)
class MlpRpe(MlpPredictor):
    """Recursive prediction error: RLS on all the weights at once, with dy/dw in place of r."""

    forgetting: float = 0.999

    def group(self, hidden: Tensor, linear: Tensor) -> WeightFit:
        return WeightFit.of(torch.cat([hidden, linear]), self.first_variance)

    def layers(self, fits: WeightFit) -> tuple[Tensor, Tensor]:
        split = -int(self.hidden) - 1
        return fits.weights[:split], fits.weights[split:]

    def learn_scaled(self, fits: WeightFit, features: Tensor, target: Tensor) -> WeightFit:
        output, gradients = _backward(*self.layers(fits), features)
        return self.update_weights(fits, torch.cat(gradients), target - output)


@dataclass(frozen=True, kw_only=True)
class MlpElm(MlpPredictor):
    """An extreme learning machine: W and b stay as drawn, and RLS fits v to the units' outputs."""

    noise: float = 1.45

    def footprint(self, model: Plant) -> int:
        hidden, linear = self._sizes(model)
        return len(model.outputs) * (hidden + linear**2)

    def group(self, hidden: Tensor, linear: Tensor) -> tuple[Tensor, WeightFit]:
        return hidden, WeightFit.of(linear, self.first_variance)

    def layers(self, fits: tuple[Tensor, WeightFit]) -> tuple[Tensor, Tensor]:
        return fits[0], fits[1].weights

    def learn_scaled(self, fits: Any, features: Tensor, target: Tensor) -> Any:
        return fits[0], _learn_linear(self, fits[0], fits[1], features, target)


@dataclass(frozen=True, kw_only=True)
class MlpHybrid(MlpPredictor):
    """RLS on W and b along dy/dW, and then on v as in `MlpElm`, each with its own covariance."""

    forgetting: float = 0.99

    def learn_scaled(self, fits: Any, features: Tensor, target: Tensor) -> Any:
        layers = self.layers(fits)
        error = target - LOGISTIC.forward(as_layers(*layers), features)[0][0]
        hidden = self.update_weights(fits[0], self.gradient(*layers, features, error), error)
        return hidden, _learn_linear(self, hidden.weights, fits[1], features, target)

    def gradient(self, hidden: Tensor, linear: Tensor, features: Tensor, error: Tensor) -> Tensor:
        return _backward(hidden, linear, features)[1][0]


@dataclass(frozen=True, kw_only=True)
class MlpHybridFd(MlpHybrid):
    """The hybrid with dy/dW = (y(W + d) - y(W - d)) / 2d, where d is `nudge` times |W|."""

    nudge: float = 1e-3

    def check(self, model: Plant) -> None:
        super().check(model)
        as_number(f"{self.name}.nudge", self.nudge, 0)

    def gradient(self, hidden: Tensor, linear: Tensor, features: Tensor, error: Tensor) -> Tensor:
        nudges = self.nudge * hidden.abs().clamp(min=_LEAST_WEIGHT)
        up, down = (output_changes(hidden, linear, features, d) for d in (nudges, -nudges))
        return (up - down) / (2 * nudges)


def output_changes(hidden: Tensor, linear: Tensor, features: Tensor, nudges: Tensor) -> Tensor:
    """Return how the output changes as each hidden weight in turn moves by its own nudge."""
    sums = LOGISTIC.affine(as_layers(hidden, linear)[0], features)[:, None]
    moved = sums + as_layers(nudges, linear)[0] * LOGISTIC.with_one(features)
    return (linear[1:, None] * (moved.sigmoid() - sums.sigmoid())).flatten(0, 1)


def _backward(hidden: Tensor, linear: Tensor, features: Tensor) -> tuple[Tensor, list[Tensor]]:
    """Return the output, and its gradient in the hidden and in the linear weights."""
    layers = as_layers(hidden, linear)
    output, signals = LOGISTIC.forward(layers, features)
    gradients, _ = LOGISTIC.backward(layers, signals, torch.ones_like(output))
    return output[0], [gradient.flatten(0, 1) for gradient in gradients]


def _learn_linear(
    method: MlpPredictor, hidden: Tensor, linear: WeightFit, features: Tensor, target: Tensor
) -> WeightFit:
    (output,), signals = LOGISTIC.forward(as_layers(hidden, linear.weights), features)
    return method.update_weights(linear, LOGISTIC.with_one(signals[-1]), target - output)
