"""From the plant's signals to the arguments of a filter's step."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.bench.compiler.signals import joined_rows, rows_of
from filterbench.bench.core.record import Chunk
from filterbench.plants import nests
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant


class Feed(NamedTuple):
    """A chunk as the filters see it: for each row, the arguments of the step that reaches it."""

    time: Tensor  # (rows,), of the row before
    interval: Tensor | None  # (rows,), since that row, unless it is always the plant's `dt`
    u: Tensor  # (inputs, rows, runs), of the row before
    y: Tensor  # (outputs, rows, runs)

    @classmethod
    def lagged(cls, rows: "Feed", before: "Feed | None" = None) -> "Feed":
        """From `rows` that each hold their own time, interval and input, and the rows `before`."""
        opening = rows_of(rows, slice(1)) if before is None else rows_of(before, slice(-1, None))
        time, interval, u = joined_rows([opening[:3], rows_of(rows, slice(-1))[:3]])
        return cls(time, interval, u, rows.y)


class Wiring:
    """Connects a model to a plant by name. A model may be driven by what the plant measures."""

    def __init__(self, plant: Plant, model: Plant) -> None:
        self._inputs = _find(plant, "input", model.inputs, plant.inputs + plant.outputs)
        self._outputs = _find(plant, "output", model.outputs, plant.outputs)

    def inputs(self, chunk: Chunk) -> Tensor:
        return _rows([chunk.u, chunk.y], self._inputs)

    def outputs(self, chunk: Chunk) -> Tensor:
        return _rows([chunk.y], self._outputs)

    def feeds(self, chunks: Iterable[Chunk], dtype: torch.dtype) -> Iterator[tuple[Chunk, Feed]]:
        before = None
        for chunk in chunks:
            rows = Feed(chunk.time, chunk.interval, self.inputs(chunk), self.outputs(chunk))
            yield (
                chunk,
                nests.map_tensors(lambda signal: signal.to(dtype), Feed.lagged(rows, before)),
            )
            before = rows


def _rows(signals: Sequence[Tensor], wanted: list[int]) -> Tensor:
    is_first = wanted == list(range(len(signals[0])))  # as it usually is, which saves a copy
    return signals[0] if is_first else torch.cat(list(signals))[wanted]


def _find(plant: Plant, kind: str, names: Sequence[str], among: Sequence[str]) -> list[int]:
    for name in names:
        if name not in among:
            raise InputError(f"The model's {kind} '{name}' is not a signal of {plant.name}.")
    return [among.index(name) for name in names]
