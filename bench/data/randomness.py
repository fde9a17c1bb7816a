"""Random numbers that depend on the seed, their purpose and the run's index, and nothing else."""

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
        groups = range(block.first // GROUP, -(-(block.first + block.size) // GROUP))
        key = zlib.crc32(purpose.encode())
        sequences = [np.random.SeedSequence(seed, spawn_key=(key, group)) for group in groups]
        self._generators = [
            np.random.Generator(np.random.SFC64(sequence)) for sequence in sequences
        ]
        self._runs = slice(block.first % GROUP, block.first % GROUP + block.size)
        self._device = device

    def uniform(self, *shape: int) -> Tensor:
        """`(*shape, runs)` in [0, 1)."""
        return self._draw(np.random.Generator.random, shape)

    def normal(self, *shape: int) -> Tensor:
        """`(*shape, runs)`, standard normal."""
        return self._draw(np.random.Generator.standard_normal, shape)

    def _draw(self, draw: Callable[..., object], shape: tuple[int, ...]) -> Tensor:
        values = np.empty((len(self._generators), *shape, GROUP))
        for generator, group in zip(self._generators, values, strict=True):
            draw(generator, out=group)
        by_run = torch.from_numpy(values).to(self._device).movedim(0, -2).flatten(-2)
        return by_run[..., self._runs]
