"""From the plant's signals to the arguments of a filter's step."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.bench.core.record import Chunk
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant


class Feed(NamedTuple):
    """A chunk as the filters see it: for each row, the arguments of the step that reaches it."""

    first_row: int
    time: Tensor  # (rows,) or (rows, 2), of the row before
    u: Tensor  # (rows, inputs, runs), of the row before
    y: Tensor  # (rows, outputs, runs)


class Wiring:
    """Connects a model to a plant by name. A model may be driven by what the plant measures."""

    def __init__(self, plant: Plant, model: Plant) -> None:
        self._inputs = _find(plant, "input", model.inputs, plant.inputs + plant.outputs)
        self._outputs = _find(plant, "output", model.outputs, plant.outputs)

    def inputs(self, chunk: Chunk) -> Tensor:
        return torch.cat([chunk.u, chunk.y])[self._inputs]

    def outputs(self, chunk: Chunk) -> Tensor:
        return chunk.y[self._outputs]

    def feeds(self, chunks: Iterable[Chunk], dtype: torch.dtype) -> Iterator[tuple[Chunk, Feed]]:
        last: list[Tensor] = []
        for chunk in chunks:
            clock = chunk.time
            if chunk.interval is not None:
                clock = torch.stack([clock, chunk.interval], dim=1)
            leading = clock, self.inputs(chunk).transpose(0, 1)
            before = last or [signal[:1] for signal in leading]
            time, u = (
                torch.cat([b, s[:-1]]).to(dtype) for b, s in zip(before, leading, strict=True)
            )
            last = [signal[-1:] for signal in leading]
            y = self.outputs(chunk).transpose(0, 1).to(dtype)
            yield chunk, Feed(chunk.first_row, time, u.contiguous(), y.contiguous())


def _find(plant: Plant, kind: str, names: Sequence[str], among: Sequence[str]) -> list[int]:
    for name in names:
        if name not in among:
            raise InputError(f"The model's {kind} '{name}' is not a signal of {plant.name}.")
    return [among.index(name) for name in names]
