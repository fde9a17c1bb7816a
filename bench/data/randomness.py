"""Random numbers that depend on the seed, their purpose and the run's index, and nothing else."""

import functools
import math
import os
import time
import zlib
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.engine.blocks import GROUP, Block
from filterbench.filters.numerics import random
from filterbench.plants.numerics.channels import align

_DRAWS_FOR_A_THREAD = 256  # in one call of a generator

_Method = Callable[..., object]  # of a NumPy generator


class Counters(NamedTuple):
    """Counters stand for the draws that a step makes itself, through `standard_normal`."""

    key: Tensor  # (2, rows, runs)
    position: Tensor  # (rows,), of each row's first draw


def standard_normal(drawn: Tensor | Counters, channels: int) -> Tensor:
    """Return `(channels, ..., runs)` from a stream's `normal_rows`, or from one row of them."""
    if isinstance(drawn, Tensor):
        return drawn
    offsets = align(torch.arange(channels, device=drawn.key.device), drawn.key.ndim)
    return _normal(drawn.key, drawn.position[..., None] + offsets)


class CounterStream:
    """Draws for one block, on its device. A run's n-th draw is a function of its key and of n."""

    seconds_on_host = 0.0

    def __init__(
        self, seed: int, purpose: str, block: Block, device: torch.device, spare_cores: int = 0
    ) -> None:
        runs = torch.arange(block.first, block.first + block.size, device=device)
        self._seeds, self._runs, self._drawn = (seed, zlib.crc32(purpose.encode())), runs, 0

    @functools.cached_property
    def _key(self) -> Tensor:
        return random.keys(self._seeds, self._runs)[:2]

    def uniform(self, *shape: int) -> Tensor:
        return _uniform_pair(self._key, self._next(*shape)[..., None])[0]

    def normal(self, *shape: int) -> Tensor:
        return _normal(self._key, self._next(*shape)[..., None])

    def normal_rows(self, rows: int, channels: int) -> Counters:
        return Counters(self._key[:, None].expand(-1, rows, -1), self._next(rows, channels)[:, 0])

    def draw_ahead(self, rows: int, channels: int) -> None:
        """Counters need no drawing."""

    def _next(self, *shape: int) -> Tensor:
        first, self._drawn = self._drawn, self._drawn + math.prod(shape)
        return torch.arange(first, self._drawn, device=self._runs.device).view(shape)


def _uniform_pair(key: Tensor, position: Tensor) -> list[Tensor]:
    """Return two numbers strictly between 0 and 1, in float64, with 32 random bits each."""
    words = random.threefry((key[0], key[1]), position.int(), (position >> 32).int())
    return [(word.double() + (2**31 + 0.5)) * 2.0**-32 for word in words]


def _normal(key: Tensor, position: Tensor) -> Tensor:
    radius, turn = _uniform_pair(key, position)
    return (-2 * radius.log()).sqrt() * (2 * math.pi * turn).cos()


class _Drawing(NamedTuple):
    values: np.ndarray  # (groups, ..., GROUP), once every share is done
    shares: list[Future[None]]


class HostStream:
    """Draws for one block: one generator for each group of runs, always on the CPU.

    NumPy's generators give the same sequence however it is cut into calls, and whichever thread
    calls them. So the groups may be shared out among `spare_cores`, which draw in the background.
    """

    def __init__(
        self, seed: int, purpose: str, block: Block, device: torch.device, spare_cores: int = 0
    ) -> None:
        self.seconds_on_host = 0.0
        """How long the caller has had to wait for draws."""
        self._groups = range(block.first // GROUP, -(-(block.first + block.size) // GROUP))
        self._runs = slice(block.first % GROUP, block.first % GROUP + block.size)
        self._seed, self._key, self._device = seed, zlib.crc32(purpose.encode()), device
        self._spare_cores = spare_cores
        self._ahead: _Drawing | None = None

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

    def draw_ahead(self, rows: int, channels: int) -> None:
        """Let the spare cores start on the next call, which must be this `normal_rows`."""
        if self._spare_cores:
            self._ahead = self._start(np.random.Generator.standard_normal, (rows, channels))

    def _draw(self, draw: _Method, shape: tuple[int, ...], swap: bool = False) -> Tensor:
        began = time.perf_counter()
        (values, shares), self._ahead = self._ahead or self._start(draw, shape), None
        assert values.shape[1:-1] == shape
        for share in shares:
            share.result()
        self.seconds_on_host += time.perf_counter() - began
        # Only now, since a transfer in the background would count as a filter's time.
        by_group = torch.from_numpy(values).to(self._device).movedim(0, -2)
        return (by_group.transpose(0, 1) if swap else by_group).flatten(-2)[..., self._runs]

    def _start(self, draw: _Method, shape: tuple[int, ...]) -> _Drawing:
        generators = self._generators
        values = np.empty((len(generators), *shape, GROUP))

        def fill(groups: range) -> None:
            for group in groups:
                draw(generators[group], out=values[group])

        groups = range(len(generators))
        if not self._spare_cores:
            fill(groups)
            return _Drawing(values, [])
        # Threads that each draw only a few numbers at a time would mostly wait for Python's lock.
        count = min(self._spare_cores, len(groups), 1 + values[0].size // _DRAWS_FOR_A_THREAD)
        pool = _drawing_threads(os.getpid(), self._spare_cores)
        return _Drawing(values, [pool.submit(fill, groups[i::count]) for i in range(count)])


@functools.cache
def _drawing_threads(process: int, count: int) -> ThreadPoolExecutor:
    """Return one pool for each process, since a forked one has none of its parent's threads."""
    return ThreadPoolExecutor(count, "filterbench-noise")


Stream = HostStream | CounterStream
STREAMS: dict[str, type[Stream]] = {"host": HostStream, "device": CounterStream}
"""By the value of `noise`."""
