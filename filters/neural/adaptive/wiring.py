"""One pass through the filter of Parlos, Menon and Atiya (2002), equations 2 to 10.

Each network sees standardised signals, and its output is added to its first argument.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.neural.learning.network import Scaling
from filterbench.filters.numerics import delays
from filterbench.filters.numerics.perceptron import TANH, Layers
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant


class Networks(NamedTuple):
    state: Layers  # f_NN, which corrects the model's prediction of the state
    output: Layers  # h_NN, which corrects its prediction of the outputs
    update: Layers  # K_NN, which stands in for a gain


class Lines(NamedTuple):
    """Delay lines `(taps, channels, runs)` of standardised signals."""

    y: Tensor
    u: Tensor
    state_error: Tensor  # equation 4
    output_error: Tensor  # equation 7
    innovation: Tensor  # equation 10


class Memory(NamedTuple):
    x: Tensor  # (states, runs), the model's whole state
    lines: Lines


class Prediction(NamedTuple):
    """A prediction's signals are standardised, except for `x`."""

    x: Tensor  # the model's own prediction
    state: Tensor
    output: Tensor
    lines: Lines
    state_signals: list[Tensor]  # what entered each layer
    output_signals: list[Tensor]


@dataclass(frozen=True)
class NetworkWiring:
    """The wiring joins the networks to a model. `learned` lists the states that they estimate."""

    learned: list[int]
    taps: Sequence[int]  # for each of the `Lines`
    x: Scaling
    y: Scaling
    u: Scaling

    def pick(self, x: Tensor) -> Tensor:
        """Return the learned states, standardised."""
        return self.x.apply(torch.stack([x[index] for index in self.learned]))

    def place(self, x: Tensor, state: Tensor) -> Tensor:
        """Return `x` with its learned states replaced by the standardised `state`."""
        own = dict(zip(self.learned, self.x.undo(state), strict=True))
        return torch.stack([own.get(index, row) for index, row in enumerate(x)])

    def widths(self) -> tuple[list[int], list[int]]:
        """Return the number of inputs, and of outputs, of each of the `Networks`."""
        states, outputs = len(self.learned), len(self.y.centre)
        y, u, state_error, output_error, innovation = (
            taps * size for taps, size in zip(self.taps, self._channels(), strict=True)
        )
        inputs = [states + y + u + state_error, outputs + y + u + output_error]
        return [*inputs, states + y + innovation], [states, outputs, states]

    def begin(self, model: Plant, y: Tensor, x: Tensor | None = None) -> Memory:
        """Start from `x`, or else from the model's prior mean."""
        x = with_run_axis(model.x0, 1).expand(-1, y.shape[-1]) if x is None else x
        y = delays.fill_missing(y, model.observe(x))
        sizes = zip(self.taps, self._channels(), strict=True)
        lines = Lines(*(y.new_zeros(taps, size, y.shape[-1]) for taps, size in sizes))
        first = delays.filled(self.y.apply(y), len(lines.y))
        return Memory(self._measured(model, x, y), lines._replace(y=first))

    def predict(
        self, model: Plant, networks: Networks, lines: Lines, x: Tensor, u: Tensor
    ) -> Prediction:
        """Apply equations 2 to 7, given `x`, the model's prediction under `u`."""
        drive = delays.fill_missing(self.u.apply(model.drivers(u)), lines.u[0])
        inputs = delays.push(lines.u, drive)
        state, output = self.pick(x), self.y.apply(model.observe(x))
        state_change, state_signals = _run(
            networks.state, state, lines.y, inputs, lines.state_error
        )
        output_change, output_signals = _run(
            networks.output, output, lines.y, inputs, lines.output_error
        )
        lines = lines._replace(
            u=inputs,
            state_error=delays.push(lines.state_error, -state_change),
            output_error=delays.push(lines.output_error, -output_change),
        )
        corrected = state + state_change, output + output_change
        return Prediction(x, *corrected, lines, state_signals, output_signals)

    def innovation(self, prediction: Prediction, y: Tensor) -> Tensor:
        """Return the innovation of equation 10, with zero for a missing channel."""
        return delays.fill_missing(self.y.apply(y) - prediction.output, 0.0)

    def update(
        self, model: Plant, networks: Networks, prediction: Prediction, y: Tensor
    ) -> tuple[Memory, list[Tensor]]:
        """Return the memory after equation 8, and what entered each layer of the update network."""
        innovation, lines = self.innovation(prediction, y), prediction.lines
        seen = prediction.output + innovation
        lines = lines._replace(
            y=delays.push(lines.y, seen), innovation=delays.push(lines.innovation, innovation)
        )
        change, signals = _run(networks.update, prediction.state, lines.y, lines.innovation)
        x = self._measured(model, prediction.x, self.y.undo(seen))
        return Memory(self.place(x, prediction.state + change), lines), signals

    def _measured(self, model: Plant, x: Tensor, y: Tensor) -> Tensor:
        """A state that a sensor reads, and no network estimates, takes the reading."""
        read = dict(zip(model.sensed_states or (), y, strict=False))
        rows = [row if i in self.learned else read.get(i, row) for i, row in enumerate(x)]
        return torch.stack(rows)

    def _channels(self) -> tuple[int, ...]:
        outputs = len(self.y.centre)
        return outputs, len(self.u.centre), len(self.learned), outputs, outputs


def _run(layers: Layers, first: Tensor, *lines: Tensor) -> tuple[Tensor, list[Tensor]]:
    return TANH.forward(layers, torch.cat([first, *(line.flatten(0, 1) for line in lines)]))
