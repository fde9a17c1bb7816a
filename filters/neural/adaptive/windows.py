"""Off-line training of the adaptive neural filter: teacher forcing, and then global feedback."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.learned_filter import TrainingData
from filterbench.filters.neural.adaptive.wiring import Networks, NetworkWiring
from filterbench.filters.neural.learning.network import Scaling, random_layers
from filterbench.filters.numerics import delays
from filterbench.plants.context import during
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant

_KEPT_FOR_TRAINING = 0.75  # of each record; the rest chooses among the weights
_FORCED_BATCH, _FEEDBACK_BATCH = 256, 96
_START_NOISE = 0.5  # standard deviations, so that the update network has errors to put right


class WindowBatch(NamedTuple):
    rows: Tensor  # (windows,), where each starts
    records: Tensor  # (windows,)
    length: int
    offsets: Tensor  # (learned states, windows), of the start from its target


class TrainingWindows:
    """Training data, the wiring that is scaled to it, and the losses over windows of it."""

    def __init__(
        self, model: Plant, data: TrainingData, learned: list[int], taps: Sequence[int]
    ) -> None:
        for name in (model.states[index] for index in learned):
            if name not in data.truth:
                raise InputError(f"The simulated plant has no '{name}' to learn from.")
        shape = data.y.shape[1:]
        pairs = zip(model.states, model.x0, strict=True)
        x = torch.stack([data.truth.get(name, prior.expand(shape)) for name, prior in pairs])
        # Row 0 may have no measurement.
        x, u, y = x[:, 1:], data.u[:, 1:], data.y[:, 1:]
        finite = torch.cat([x, u, y]).isfinite().all(0).all(0)
        if not finite.any():
            raise InputError(f"Every simulation of {model.name} diverged: nothing can be learned.")
        self._model, self._time = model, data.time[1:]
        self._x, self._u, self._y = x, u, y = x[..., finite], u[..., finite], y[..., finite]
        self._split = min(int(_KEPT_FOR_TRAINING * len(self._time)), len(self._time) - 2)
        every_row = during(model, time=self._time.repeat_interleave(u.shape[-1]))
        self._drivers = every_row.drivers(u.flatten(1)).unflatten(1, u.shape[1:])
        signals = x[learned], y, self._drivers
        scalings = (Scaling.standard(s[:, : self._split].flatten(1)) for s in signals)
        self.wiring = NetworkWiring(learned, taps, *scalings)

    def first_networks(self, hidden: Sequence[int], generator: torch.Generator) -> Networks:
        """Return networks that start by correcting very little."""
        inputs, outputs = self.wiring.widths()
        sizes = zip(inputs, hidden, outputs, strict=True)
        drawn = (random_layers(each, generator, device=self._x.device) for each in sizes)
        return Networks(*([a.requires_grad_(), (0.01 * b).requires_grad_()] for a, b in drawn))

    def batch(self, length: int, generator: torch.Generator) -> WindowBatch:
        count = _FORCED_BATCH if length == 1 else _FEEDBACK_BATCH
        length = min(length, self._split - 1)
        rows = torch.randint(self._split - length, (count,), generator=generator)
        records = torch.randint(self._x.shape[-1], (count,), generator=generator)
        noise = torch.randn(len(self.wiring.learned), count, generator=generator)
        return self._placed(WindowBatch(rows, records, length, _START_NOISE * noise))

    def held_out(self) -> WindowBatch:
        """Return windows at each record's end, from a start that is too high and one too low."""
        records = torch.arange(self._x.shape[-1]).repeat_interleave(2)
        offsets = _START_NOISE * (-1.0) ** torch.arange(len(records))
        length = len(self._time) - 1 - self._split
        rows = torch.full_like(records, self._split)
        return self._placed(WindowBatch(rows, records, length, offsets[None]))

    def loss(self, networks: Networks, windows: WindowBatch) -> Tensor:
        """Return the sum of equation 11's three mean squared errors, in closed loop."""
        errors = zip(*self._errors(networks, windows), strict=True)
        return torch.stack([torch.stack(kind).square().mean() for kind in errors]).sum()

    def _placed(self, windows: WindowBatch) -> WindowBatch:
        return pytrees.map_tensors(lambda part: part.to(self._x.device), windows)

    def _errors(self, networks: Networks, windows: WindowBatch) -> Iterator[tuple[Tensor, ...]]:
        wiring, model = self.wiring, self._model

        def at(signal: Tensor, step: int) -> Tensor:
            return signal[:, (windows.rows + step).clamp(min=0), windows.records]

        start = wiring.place(at(self._x, 0), wiring.pick(at(self._x, 0)) + windows.offsets)
        x, lines = wiring.begin(model, at(self._y, 0), start)
        for step in range(-max(wiring.taps), 0):
            lines = lines._replace(
                y=delays.push(lines.y, wiring.y.apply(at(self._y, step + 1))),
                u=delays.push(lines.u, wiring.u.apply(at(self._drivers, step))),
            )
        for step in range(windows.length):
            now = during(model, time=self._time[windows.rows + step])
            u, y, target = at(self._u, step), at(self._y, step + 1), at(self._x, step + 1)
            prediction = wiring.predict(now, networks, lines, now.advance(x, u), u)
            (x, lines), _ = wiring.update(now, networks, prediction, y)
            target = wiring.pick(target)
            yield lines.innovation[0], prediction.state - target, wiring.pick(x) - target
