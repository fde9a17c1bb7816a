"""The data that filters run over, whether simulated or measured."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from filterbench.bench.engine.blocks import Block
from filterbench.plants.checks import as_tensor
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant


class Chunk(NamedTuple):
    """Consecutive rows of one block, in float64. Signals are `(channels, rows, runs)`."""

    first_row: int
    time: Tensor  # (rows,)
    u: Tensor
    y: Tensor
    x: Tensor | None
    truth: dict[str, Tensor]  # the plant's quantities, each (rows, runs), NaN where unknown
    broken: Tensor | None = None  # (rows, runs), where the simulation itself has diverged
    interval: Tensor | None = None  # (rows,), to the next row, unless that is always `dt`
    mode: Tensor | None = None  # (rows, runs), the true one
    plant: Plant | None = None  # the true one


@dataclass(frozen=True, kw_only=True)
class Record:
    """Signals `(runs, time, channels)`. Row k holds y[k], and the u[k] that drives it to k + 1.

    NaN marks a missing measurement or an unknown state. `time` is `(time,)`.
    """

    y: Any
    u: Any = None
    x: Any = None
    time: Any = None
    mode: Any = None  # (runs, time), from a simulated hybrid plant

    def checked(self, plant: Plant) -> Self:
        """Return the record as float64 tensors that fit `plant`. One run may omit its axis."""
        y = _signal("y", self.y, plant.outputs, None)
        runs, rows, _ = y.shape
        if self.u is None and plant.inputs:
            raise InputError(f"{plant.name} needs the inputs u: {', '.join(plant.inputs)}.")
        u = _signal("u", y[..., :0] if self.u is None else self.u, plant.inputs, y)
        if u[:, :-1].isnan().any():
            raise InputError("u has missing values, and the model cannot move without its inputs.")
        x = None if self.x is None else _signal("x", self.x, plant.states, y)
        if self.time is None:
            time = torch.arange(rows, dtype=torch.float64) * plant.dt
        elif (time := as_tensor("time", self.time).cpu()).shape != (rows,):
            raise InputError(f"time must have shape ({rows},), not {tuple(time.shape)}.")
        if not (time.isfinite().all() and (time.diff() >= 0).all()):
            row = int((~time.isfinite() | (time.diff(prepend=time[:1]) < 0)).nonzero()[0])
            raise InputError(f"time is missing or runs backwards at row {row}, counting from 0.")
        if not runs or not rows:
            raise InputError("The record is empty.")
        return type(self)(y=y, u=u, x=x, time=time)

    def chunks(
        self, plant: Plant, interval: Tensor | None, block: Block, rows: int
    ) -> Iterator[Chunk]:
        """Replay a checked record, on the plant's device."""

        def cut(signal: Tensor) -> Tensor:
            return block.take(signal.permute(2, 1, 0)).to(device)

        device = plant.x0.device
        plant = block.narrow(plant)
        for first in range(0, len(self.time), rows):
            part = slice(first, first + rows)
            u, y = cut(self.u[:, part]), cut(self.y[:, part])
            x = None if self.x is None else cut(self.x[:, part])
            time = self.time[part].to(device)
            truth = {} if x is None else plant.holding({"time": time[:, None]}).quantities(x)
            following = None if interval is None else interval[part].to(device)
            yield Chunk(first, time, u, y, x, truth, interval=following)

    @classmethod
    def join(cls, chunks: Iterable[Chunk]) -> Self:
        """Put one block's chunks end to end, on the CPU."""
        times, *signals = zip(*((c.time, c.u, c.y, c.x, c.mode) for c in chunks), strict=True)
        u, y, x, mode = (
            None if parts[0] is None else torch.cat(parts, dim=-2).transpose(0, -1).cpu()
            for parts in signals
        )
        return cls(y=y, u=u, x=x, time=torch.cat(times).cpu(), mode=mode)


def _signal(name: str, value: Any, channels: Sequence[str], like: Tensor | None) -> Tensor:
    given = as_tensor(name, value).cpu()
    signal = given[None] if given.ndim == 2 else given
    leading = signal.shape[:2] if like is None else like.shape[:2]
    if signal.ndim != 3 or signal.shape != (*leading, len(channels)):
        expected = "runs, time" if like is None else f"{leading[0]}, {leading[1]}"
        raise InputError(
            f"{name} must have shape ({expected}, {len(channels)}) for the channels "
            f"{list(channels)}, not {tuple(given.shape)}."
        )
    if signal.isinf().any():
        raise InputError(f"{name} holds an infinite value. Mark a missing one with NaN.")
    return signal
