"""From the plant's signals to the arguments of a filter's step."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.signals import joined_rows, rows_of
from filterbench.bench.core.record import Chunk
from filterbench.filters.numerics import linalg
from filterbench.plants.context import during
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of


class Feed(NamedTuple):
    """A chunk as the filters see it: for each row, the arguments of the step that reaches it."""

    time: Tensor  # (rows,), of the row before
    interval: Tensor | None  # (rows,), since that row, unless it is always the plant's `dt`
    u: Tensor  # (inputs, rows, runs), of the row before
    y: Tensor  # (outputs, rows, runs)
    u_now: Tensor | None = None  # (inputs, rows, runs), of the row itself, for feedthrough
    y_std: Tensor | None = None  # like y, and NaN where the model's R holds

    @classmethod
    def lagged(cls, rows: "Feed", before: "Feed | None" = None) -> "Feed":
        """Make a feed from the rows `before` and `rows`, which hold their own time and input."""
        opening = rows_of(rows, slice(1)) if before is None else rows_of(before, slice(-1, None))
        time, interval, u = joined_rows([opening[:3], rows_of(rows, slice(-1))[:3]])
        return rows._replace(time=time, interval=interval, u=u)


def model_at(model: Plant, row: Feed) -> Plant:
    """Return the model for the step that reaches `row`, and for that row's measurement."""
    model = during(model, time=row.time)
    if sensors_of(model).has_feedthrough:
        model = during(model, u_now=row.u_now)
    if row.y_std is not None:
        model = during(model, R=_with_deviations(with_run_axis(model.R, 2), row.y_std))
    return model if row.interval is None else model.over(row.interval)


class Wiring:
    """The wiring joins a model to a plant by name. A measurement may drive the model."""

    def __init__(self, plant: Plant, model: Plant) -> None:
        self._inputs = _find(plant, "input", model.inputs, plant.inputs + plant.outputs)
        self._outputs = _find(plant, "output", model.outputs, plant.outputs)
        self._has_feedthrough = sensors_of(model).has_feedthrough

    def inputs(self, chunk: Chunk) -> Tensor:
        return _rows([chunk.u, chunk.y], self._inputs)

    def outputs(self, chunk: Chunk) -> Tensor:
        return _rows([chunk.y], self._outputs)

    def feeds(self, chunks: Iterable[Chunk], dtype: torch.dtype) -> Iterator[tuple[Chunk, Feed]]:
        before = None
        for chunk in chunks:
            u, y = self.inputs(chunk), self.outputs(chunk)
            u_now = u if self._has_feedthrough else None
            y_std = None if chunk.y_std is None else _rows([chunk.y_std], self._outputs)
            rows = Feed(chunk.time, chunk.interval, u, y, u_now, y_std)
            yield (
                chunk,
                pytrees.map_tensors(lambda signal: signal.to(dtype), Feed.lagged(rows, before)),
            )
            before = rows


def _with_deviations(noise: Tensor, y_std: Tensor) -> Tensor:
    """Replace the variances that `y_std` gives. The correlations stay, so R stays a covariance."""
    variance, is_given = linalg.diagonal(noise), y_std == y_std
    scale = torch.where(is_given, y_std * torch.where(variance > 0, variance, 1).rsqrt(), 1)
    is_replaced = (linalg.identity(len(noise), noise) > 0) & is_given
    return torch.where(is_replaced, y_std.square(), noise * scale * scale[:, None])


def _rows(signals: Sequence[Tensor], wanted: list[int]) -> Tensor:
    is_first = wanted == list(range(len(signals[0])))  # as it usually is, which saves a copy
    return signals[0] if is_first else torch.cat(list(signals))[wanted]


def _find(plant: Plant, kind: str, names: Sequence[str], among: Sequence[str]) -> list[int]:
    for name in names:
        if name not in among:
            raise InputError(f"The model's {kind} '{name}' is not a signal of {plant.name}.")
    return [among.index(name) for name in names]
