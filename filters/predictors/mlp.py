"""The four ways in which Izzeldin (2009, section 4.4) teaches a perceptron sample by sample."""

from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters.kernels import perceptron
from filterbench.filters.kernels.recursive import Fit
from filterbench.filters.predictors.mlp_predictor import MlpPredictor
from filterbench.plants.checks import as_number
from filterbench.plants.plant import Plant

_LEAST_WEIGHT = 0.01  # so that a weight of zero is nudged too


@dataclass(frozen=True, kw_only=True)
class MlpRpe(MlpPredictor):
    """Recursive prediction error: one update of all the weights, along the output's gradient."""

    forgetting: float = 0.999

    def group(self, hidden: Tensor, linear: Tensor) -> Fit:
        return Fit.of(torch.cat([hidden, linear]), self.first_variance)

    def layers(self, fits: Fit) -> tuple[Tensor, Tensor]:
        split = -int(self.hidden) - 1
        return fits.weights[:split], fits.weights[split:]

    def teach(self, fits: Fit, features: Tensor, target: Tensor) -> Fit:
        hidden, linear = self.layers(fits)
        responses = perceptron.responses(hidden, features)
        gradient = torch.cat([perceptron.hidden_gradient(hidden, linear, features), responses])
        return self.revise(fits, gradient, target - (linear * responses).sum(0))


@dataclass(frozen=True, kw_only=True)
class MlpElm(MlpPredictor):
    """An extreme learning machine: the hidden weights stay as drawn, and the linear ones learn."""

    noise: float = 1.45

    def footprint(self, model: Plant) -> int:
        hidden, linear = self._sizes(model)
        return len(model.outputs) * (hidden + linear**2)

    def group(self, hidden: Tensor, linear: Tensor) -> tuple[Tensor, Fit]:
        return hidden, Fit.of(linear, self.first_variance)

    def layers(self, fits: tuple[Tensor, Fit]) -> tuple[Tensor, Tensor]:
        return fits[0], fits[1].weights

    def teach(
        self, fits: tuple[Tensor, Fit], features: Tensor, target: Tensor
    ) -> tuple[Tensor, Fit]:
        return fits[0], _teach_linear(self, *fits, features, target)


@dataclass(frozen=True, kw_only=True)
class MlpHybrid(MlpPredictor):
    """The hidden weights learn first, then the linear ones, each with a covariance of their own."""

    forgetting: float = 0.99

    def group(self, hidden: Tensor, linear: Tensor) -> tuple[Fit, Fit]:
        return Fit.of(hidden, self.first_variance), Fit.of(linear, self.first_variance)

    def layers(self, fits: tuple[Fit, Fit]) -> tuple[Tensor, Tensor]:
        return fits[0].weights, fits[1].weights

    def teach(self, fits: tuple[Fit, Fit], features: Tensor, target: Tensor) -> tuple[Fit, Fit]:
        layers = self.layers(fits)
        error = target - perceptron.output(*layers, features)
        hidden = self.revise(fits[0], self.gradient(*layers, features, error), error)
        return hidden, _teach_linear(self, hidden.weights, fits[1], features, target)

    def gradient(self, hidden: Tensor, linear: Tensor, features: Tensor, error: Tensor) -> Tensor:
        return perceptron.hidden_gradient(hidden, linear, features)


@dataclass(frozen=True, kw_only=True)
class MlpHybridFd(MlpHybrid):
    """The hybrid with centred differences, over a `nudge` that is a share of each weight."""

    nudge: float = 1e-3

    def check(self, model: Plant) -> None:
        super().check(model)
        as_number(f"{self.name}.nudge", self.nudge, 0)

    def gradient(self, hidden: Tensor, linear: Tensor, features: Tensor, error: Tensor) -> Tensor:
        nudges = self.nudge * hidden.abs().clamp(min=_LEAST_WEIGHT)
        up, down = (
            perceptron.output_changes(hidden, linear, features, d) for d in (nudges, -nudges)
        )
        return (up - down) / (2 * nudges)


def _teach_linear(
    method: MlpPredictor, hidden: Tensor, linear: Fit, features: Tensor, target: Tensor
) -> Fit:
    responses = perceptron.responses(hidden, features)
    return method.revise(linear, responses, target - (linear.weights * responses).sum(0))
