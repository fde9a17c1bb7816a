"""Random numbers that depend on the seed, their purpose and the run's index, and nothing else."""

import functools
import zlib
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.engine.blocks import GROUP, Block


class Stream:
    """Draws for one block: one generator for each group of runs, always on the CPU.

    NumPy's generators give the same sequence however it is cut into calls.
    """

    def __init__(self, seed: int, purpose: str, block: Block, device: torch.device) -> None:
        self._groups = range(block.first // GROUP, -(-(block.first + block.size) // GROUP))
        self._runs = slice(block.first % GROUP, block.first % GROUP + block.size)
        self._seed, self._key, self._device = seed, zlib.crc32(purpose.encode()), device

    @functools.cached_property
    def _generators(self) -> list[np.random.Generator]:
        sequences = (
            np.random.SeedSequence(self._seed, spawn_key=(self._key, g)) for g in self._groups
        )
        return [np.random.Generator(np.random.SFC64(sequence)) for sequence in sequences]

    def uniform(self, *shape: int) -> Tensor:
        """`(*shape, runs)` in [0, 1)."""
        return self._draw(np.random.Generator.random, shape)

    def normal(self, *shape: int) -> Tensor:
        """`(*shape, runs)`, standard normal."""
        return self._draw(np.random.Generator.standard_normal, shape)

    def normal_rows(self, rows: int, channels: int) -> Tensor:
        """`(channels, rows, runs)`, drawn row by row."""
        return self._draw(np.random.Generator.standard_normal, (rows, channels), swap=True)

    def _draw(
        self, draw: Callable[..., object], shape: tuple[int, ...], swap: bool = False
    ) -> Tensor:
        values = np.empty((len(self._generators), *shape, GROUP))
        for generator, group in zip(self._generators, values, strict=True):
            draw(generator, out=group)
        by_group = torch.from_numpy(values).to(self._device).movedim(0, -2)
        return (by_group.transpose(0, 1) if swap else by_group).flatten(-2)[..., self._runs]
