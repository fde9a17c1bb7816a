"""The data that filters run over, whether simulated or measured."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from filterbench.plants.checks import as_count, as_tensor
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of


class Tangents(NamedTuple):
    """The truth, linearised at its states. Matrices are `(m, n, rows, runs)`."""

    transition: Tensor  # F, of the step that leaves the row
    process_noise: Tensor  # G Q G', likewise
    sensor: Tensor  # H
    sensor_noise: Tensor  # R
    was_clipped: Tensor  # (rows, runs), by `confine`


class Chunk(NamedTuple):
    """Consecutive rows of one block, in float64. Signals are `(channels, rows, runs)`."""

    first_row: int
    time: Tensor  # (rows,)
    duration: Tensor  # (rows,), the time that each row stands for in an integral
    u: Tensor
    y: Tensor
    x: Tensor | None
    truth: dict[str, Tensor]  # the plant's quantities, each (rows, runs), NaN where unknown
    mode: Tensor | None  # (rows, runs), the true one
    interval: Tensor | None = None  # (rows,), to the next row, unless that is always `dt`
    broken: Tensor | None = None  # (rows, runs), where the simulation itself has diverged
    plant: Plant | None = None  # the true one
    y_std: Tensor | None = None  # like y
    tangents: Tangents | None = None  # for the bound


@dataclass(frozen=True, kw_only=True)
class Record:
    """Signals `(runs, time, channels)`. Row k holds y[k], and the u[k] that drives it to k + 1.

    `x` and `mode` are the truth, to score against. NaN marks what is missing or unknown.
    `y_std` is each reading's own standard deviation, and NaN where the plant's `R` holds.

    Batches may each have their own times, and `lengths` says how many of its rows each has. The
    rest are padding. `labels` names them.
    """

    y: Any
    u: Any = None
    x: Any = None
    time: Any = None  # (time,), or (runs, time)
    mode: Any = None  # (runs, time), of a hybrid plant
    y_std: Any = None  # like y
    lengths: Any = None  # (runs,)
    labels: Any = None  # (runs,)

    def checked(self, plant: Plant) -> Self:
        """Return the record as float64 tensors that fit `plant`. One run may omit its axis."""
        y = _signal("y", self.y, plant.outputs, None)
        runs, rows, _ = y.shape
        if not runs or not rows:
            raise InputError("The record is empty.")
        lengths = _per_run("lengths", self.lengths, runs, lambda n: as_count("lengths", n, 1))
        if lengths and max(lengths) > rows:
            raise InputError(f"lengths cannot be more than the record's {rows} rows.")
        inside = torch.arange(rows) < torch.tensor(lengths or [rows] * runs)[:, None]
        if self.u is None and plant.inputs:
            raise InputError(f"{plant.name} needs the inputs u: {', '.join(plant.inputs)}.")
        u = _signal("u", y[..., :0] if self.u is None else self.u, plant.inputs, y)
        if u[:, :-1][inside[:, 1:]].isnan().any():
            raise InputError("u has missing values, and the model cannot move without its inputs.")
        if sensors_of(plant).has_feedthrough and u[inside].isnan().any():
            raise InputError(f"u is missing in the last row, where {plant.name}'s outputs need it.")
        x = None if self.x is None else _signal("x", self.x, plant.states, y)
        if x is not None and x.isnan().all():
            x = None  # so that filters are ranked by their predictions
        time = _time(self.time, inside, plant.dt)
        mode = None if self.mode is None else torch.atleast_2d(as_tensor("mode", self.mode).cpu())
        if mode is not None and mode.shape != (runs, rows):
            raise InputError(f"mode must have shape ({runs}, {rows}), not {tuple(mode.shape)}.")
        y_std = None if self.y_std is None else _deviations(self.y_std, plant.outputs, y)
        labels = _per_run("labels", self.labels, runs, str)
        return type(self)(
            y=y, u=u, x=x, time=time, mode=mode, y_std=y_std, lengths=lengths, labels=labels
        )


def joined(chunks: Iterable[Chunk]) -> Record:
    """Put one block's chunks end to end, on the CPU."""
    # Each moves as it comes, so that the device never holds the whole record.
    on_cpu = (pytrees.map_tensors(Tensor.cpu, (c.time, c.u, c.y, c.x, c.mode)) for c in chunks)
    times, *signals = zip(*on_cpu, strict=True)
    u, y, x, mode = (
        None if parts[0] is None else torch.cat(parts, dim=-2).transpose(0, -1) for parts in signals
    )
    return Record(y=y, u=u, x=x, time=torch.cat(times), mode=mode)


def _per_run(name: str, values: Any, runs: int, convert: Callable[[Any], Any]) -> tuple | None:
    if values is None:
        return None
    listed = values.tolist() if hasattr(values, "tolist") else values
    if not isinstance(listed, list | tuple) or len(listed) != runs:
        raise InputError(f"{name} must be a list with an entry for each of the {runs} runs.")
    return tuple(map(convert, listed))


def _time(value: Any, inside: Tensor, dt: float) -> Tensor:
    runs, rows = inside.shape
    if value is None:
        return torch.arange(rows, dtype=torch.float64) * dt
    if (time := as_tensor("time", value).cpu()).shape not in ((rows,), (runs, rows)):
        raise InputError(
            f"time must have shape ({rows},) or ({runs}, {rows}), not {tuple(time.shape)}."
        )
    is_wrong = inside & (~time.isfinite() | (time.diff(prepend=time[..., :1]) < 0))
    if is_wrong.any():
        row = int(is_wrong.nonzero()[0, 1])
        raise InputError(f"time is missing or runs backwards at row {row}, counting from 0.")
    return time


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


def _deviations(value: Any, outputs: Sequence[str], y: Tensor) -> Tensor | None:
    y_std = _signal("y_std", value, outputs, y)
    if len(negative := (y_std < 0).nonzero()):
        _, row, channel = negative[0].tolist()
        raise InputError(f"y_std of {outputs[channel]} is negative at row {row}, counting from 0.")
    return None if y_std.isnan().all() else y_std
