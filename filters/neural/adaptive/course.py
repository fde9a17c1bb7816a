"""Off-line training of the adaptive neural filter: teacher forcing, and then global feedback."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.kernels import delays
from filterbench.filters.learned_filter import Lesson
from filterbench.filters.neural.adaptive.circuit import Circuit, Networks
from filterbench.filters.neural.learning.network import Scaling, random_layers
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

_KEPT_FOR_TRAINING = 0.75  # of each record; the rest chooses among the weights
_FORCED_BATCH, _FEEDBACK_BATCH = 256, 96
_START_NOISE = 0.5  # standard deviations, so that the update network has errors to put right


class Windows(NamedTuple):
    rows: Tensor  # (windows,), where each starts
    records: Tensor  # (windows,)
    length: int
    offsets: Tensor  # (learned states, windows), of the start from its target


class Course:
    """A lesson, the circuit that is scaled to it, and the losses over windows of it."""

    def __init__(
        self, model: Plant, lesson: Lesson, learned: list[int], taps: Sequence[int]
    ) -> None:
        for name in (model.states[index] for index in learned):
            if name not in lesson.truth:
                raise InputError(f"The simulated plant has no '{name}' to learn from.")
        shape = lesson.y.shape[1:]
        pairs = zip(model.states, model.x0, strict=True)
        x = torch.stack([lesson.truth.get(name, prior.expand(shape)) for name, prior in pairs])
        # Row 0 may have no measurement.
        x, u, y = x[:, 1:], lesson.u[:, 1:], lesson.y[:, 1:]
        sound = torch.cat([x, u, y]).isfinite().all(0).all(0)
        if not sound.any():
            raise InputError(f"Every simulation of {model.name} diverged: nothing can be learned.")
        self._model, self._time = model, lesson.time[1:]
        self._x, self._u, self._y = x, u, y = x[..., sound], u[..., sound], y[..., sound]
        self._split = min(int(_KEPT_FOR_TRAINING * len(self._time)), len(self._time) - 2)
        every_row = model.holding({"time": self._time.repeat_interleave(u.shape[-1])})
        self._drivers = every_row.drivers(u.flatten(1)).unflatten(1, u.shape[1:])
        signals = x[learned], y, self._drivers
        self.circuit = Circuit(learned, taps, *(_scaling(s[:, : self._split]) for s in signals))

    def first_networks(self, hidden: Sequence[int], generator: torch.Generator) -> Networks:
        """They start by correcting very little."""
        inputs, outputs = self.circuit.widths()
        drawn = (random_layers(s, generator) for s in zip(inputs, hidden, outputs, strict=True))
        return Networks(*([a.requires_grad_(), (0.01 * b).requires_grad_()] for a, b in drawn))

    def batch(self, length: int, generator: torch.Generator) -> Windows:
        count = _FORCED_BATCH if length == 1 else _FEEDBACK_BATCH
        length = min(length, self._split - 1)
        rows = torch.randint(self._split - length, (count,), generator=generator)
        records = torch.randint(self._x.shape[-1], (count,), generator=generator)
        noise = torch.randn(len(self.circuit.learned), count, generator=generator)
        return Windows(rows, records, length, _START_NOISE * noise)

    def held_out(self) -> Windows:
        """The end of every record, from a start that is too high and from one that is too low."""
        records = torch.arange(self._x.shape[-1]).repeat_interleave(2)
        offsets = _START_NOISE * (-1.0) ** torch.arange(len(records))
        length = len(self._time) - 1 - self._split
        return Windows(torch.full_like(records, self._split), records, length, offsets[None])

    def loss(self, networks: Networks, windows: Windows) -> Tensor:
        """The three mean squared errors of equation 11, added, with the filter in closed loop."""
        errors = zip(*self._errors(networks, windows), strict=True)
        return torch.stack([torch.stack(kind).square().mean() for kind in errors]).sum()

    def _errors(self, networks: Networks, windows: Windows) -> Iterator[tuple[Tensor, ...]]:
        circuit, model = self.circuit, self._model

        def at(signal: Tensor, step: int) -> Tensor:
            return signal[:, (windows.rows + step).clamp(min=0), windows.records]

        start = circuit.place(at(self._x, 0), circuit.pick(at(self._x, 0)) + windows.offsets)
        x, lines = circuit.begin(model, at(self._y, 0), start)
        for step in range(-max(circuit.taps), 0):
            lines = lines._replace(
                y=delays.push(lines.y, circuit.y.apply(at(self._y, step + 1))),
                u=delays.push(lines.u, circuit.u.apply(at(self._drivers, step))),
            )
        for step in range(windows.length):
            now = model.holding({"time": self._time[windows.rows + step]})
            u, y, target = at(self._u, step), at(self._y, step + 1), at(self._x, step + 1)
            prediction = circuit.predict(now, networks, lines, now.advance(x, u), u)
            (x, lines), _ = circuit.update(now, networks, prediction, y)
            target = circuit.pick(target)
            yield lines.innovation[0], prediction.state - target, circuit.pick(x) - target


def _scaling(signal: Tensor) -> Scaling:
    if not len(signal):  # a plant with no inputs
        return Scaling(signal.new_zeros(0, 1), signal.new_ones(0, 1))
    return Scaling.standard(signal.flatten(1))
