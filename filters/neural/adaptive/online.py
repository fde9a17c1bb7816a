"""The adaptive neural filter that goes on learning: equations 13 to 16 of Parlos et al. (2002)."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate
from filterbench.filters.neural.adaptive.offline import AdaptiveNN
from filterbench.filters.neural.adaptive.wiring import Memory, Networks, NetworkWiring, Prediction
from filterbench.filters.numerics.linalg import matvec, transpose
from filterbench.filters.numerics.perceptron import TANH, Layers
from filterbench.plants.checks import as_number
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant


class OnlineState(NamedTuple):
    """Every run has networks of its own, with layers `(outputs, inputs + 1, runs)`."""

    memory: Memory
    networks: Networks
    state_signals: list[Tensor]  # what entered each layer on the way to the last estimate
    update_signals: list[Tensor]
    begun: Tensor  # (runs,), 0 while the last estimate is only the prior


@dataclass(frozen=True, kw_only=True)
class AdaptiveNNOnline(AdaptiveNN):
    """After each measurement, w <- w - `rate` d|y - y'|²/dw in all three networks.

    The output network takes `output_rate` instead, if that is given.
    """

    rate: float = 1e-3
    output_rate: float | None = None

    @property
    def name(self) -> str:
        return "adaptive_nn_online"

    @property
    def training_filter(self) -> AdaptiveNN:
        return AdaptiveNN(**{field.name: getattr(self, field.name) for field in fields(AdaptiveNN)})

    @property
    def _output_rate(self) -> float:
        return self.rate if self.output_rate is None else self.output_rate

    def check(self, model: Plant) -> None:
        super().check(model)
        for option, rate in ("rate", self.rate), ("output_rate", self._output_rate):
            if as_number(f"{self.name}.{option}", rate) < 0:
                raise InputError(f"{self.name}.{option} must not be negative, as {rate} is.")

    def footprint(self, model: Plant) -> int:
        return super().footprint(model) * (2 + len(model.outputs))

    def start(self, model: Plant, y: Tensor) -> tuple[OnlineState, Estimate]:
        memory, estimate = super().start(model, y)
        runs = y.shape[-1]
        networks = pytrees.map_tensors(
            lambda layer: layer[..., None].expand(-1, -1, runs), self.networks()
        )
        state, update = (
            [torch.zeros_like(layer[0, :-1]) for layer in layers]
            for layers in (networks.state, networks.update)
        )
        return OnlineState(memory, networks, state, update, torch.zeros_like(y[0])), estimate

    def step(self, model: Plant, state: Any, u: Tensor, y: Tensor) -> tuple[OnlineState, Estimate]:
        wiring = self.wiring(model)
        prediction, gradients = output_error_gradients(model, wiring, state, u, y)
        rates = self.rate, self._output_rate, self.rate
        networks = Networks(*map(_descend, state.networks, gradients, rates))
        # The estimate comes from the new weights, so that the next gradient is taken at them.
        revised = wiring.predict(model, networks, state.memory.lines, prediction.x, u)
        revised = revised._replace(
            output=prediction.output,
            lines=revised.lines._replace(output_error=prediction.lines.output_error),
        )
        memory, signals = wiring.update(model, networks, revised, y)
        state = OnlineState(memory, networks, revised.state_signals, signals, torch.ones_like(y[0]))
        return state, Estimate(mean=memory.x, predicted=wiring.y.undo(prediction.output))


def output_error_gradients(
    model: Plant, wiring: NetworkWiring, online: OnlineState, u: Tensor, y: Tensor
) -> tuple[Prediction, Networks]:
    """Predict `y`, and return the squared error's gradient in every weight of every run.

    As in the paper, it reaches back one estimate, and not through the lines of past errors.
    """
    memory, networks = online.memory, online.networks

    def through_model(state: Tensor) -> tuple[Tensor, Tensor]:
        x = model.advance(wiring.place(memory.x, state), u)
        return wiring.y.apply(model.observe(x)), x

    pulled: Any = torch.func.vjp(through_model, wiring.pick(memory.x), has_aux=True)
    _, pull_back, x = pulled
    prediction = wiring.predict(model, networks, memory.lines, x, u)
    at_output = -2 * wiring.innovation(prediction, y)
    output, at_model = _backward(networks.output, prediction.output_signals, at_output)  # eq. 14
    at_estimate = pull_back(at_model)[0] * online.begun
    update, at_prediction = _backward(networks.update, online.update_signals, at_estimate)  # eq. 16
    state, _ = _backward(networks.state, online.state_signals, at_prediction)  # eq. 15
    return prediction, Networks(state, output, update)


def _descend(layers: Layers, gradients: Layers, rate: float) -> Layers:
    return [layer - rate * gradient for layer, gradient in zip(layers, gradients, strict=True)]


def _backward(layers: Layers, signals: list[Tensor], gradient: Tensor) -> tuple[Layers, Tensor]:
    """Carry the gradient at `first + network(first, ...)` back to the weights and `first`."""
    gradients, at_sums = TANH.backward(layers, signals, gradient)
    return gradients, gradient + matvec(transpose(layers[0][:, : len(gradient)]), at_sums)
