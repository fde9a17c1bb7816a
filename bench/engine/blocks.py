"""How a job is cut up: runs into blocks, and rows into chunks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from filterbench.bench.core import hardware
from filterbench.bench.core.runtime import Runtime
from filterbench.plants.checks import as_count
from filterbench.plants.context import with_parameters
from filterbench.plants.errors import InputError
from filterbench.plants.plant import AnyPlant

GROUP = 64
"""Runs that share a random generator. Changing this changes every simulation."""

# Numbers in play for each operation on torch: enough to hide the cost of starting it, and on a CPU
# no more than stay in the cache.
_EAGER_BUDGET = 2**18
_VECTOR_BUDGET = 2**24  # past which a batch is not widened to fill vectors
_KERNEL_BLOCK = 33 * GROUP  # enough to hide Python's share, and no power of two, which would alias
_MEMORY_BUDGET = 2**25  # numbers of the largest filter, over a whole block
_CHUNK_BUDGET = 2**21  # numbers in a chunk's signals and estimates
_MOST_EAGER_ROWS, _MOST_KERNEL_ROWS = 256, 8192
_MOST_OPERATIONS = 3e8  # in a chunk, which Ctrl-C and the progress bar must wait for
_LEAST_LAPS = 8

# On a GPU. These are reasoned, not measured: docs/gpu.md gives the reasons.
_GPU_BLOCK, _LEAST_GPU_ROWS = 2**17, 8
_GPU_BYTES_A_NUMBER = 256  # of free memory: room for 16 copies in float64, in half of it
_GPU_CHUNK_BUDGET = 2**27  # since the host holds a chunk's noise too
_MOST_GPU_OPERATIONS = 1e11


class Block(NamedTuple):
    """A block holds runs that move together. The last is padded to the size of the others."""

    first: int
    size: int
    wanted: int  # how many are not padding

    def take(self, per_run: Tensor) -> Tensor:
        """`(..., all runs)` -> `(..., size)`."""
        runs = torch.arange(self.first, self.first + self.size, device=per_run.device)
        return per_run.index_select(-1, runs.clamp(max=per_run.shape[-1] - 1))

    def split(self, size: int) -> list["Block"]:
        """Return blocks of `size` that hold this one's wanted runs."""
        end = self.first + self.wanted
        return [
            Block(first, size, min(size, end - first)) for first in range(self.first, end, size)
        ]

    def narrow(self, plant: AnyPlant) -> AnyPlant:
        """Return `plant` with its per-run parameters cut down to this block's."""
        return with_parameters(
            plant, {name: self.take(getattr(plant, name)) for name in plant.varied}
        )


@dataclass(frozen=True)
class Plan:
    runs: int
    rows: int
    block_size: int
    chunk_rows: int
    share: range  # the runs to do: all of them, or one shard's
    gpu_budget: int | None = None  # the numbers that a batch or a chunk may hold on a GPU

    @classmethod
    def choose(
        cls, runs: int, rows: int, states: int, footprint: int, runtime: Runtime, largest: int = 0
    ) -> Self:
        """`footprint` is that of the leanest filter, and `largest` that of the heaviest."""
        row_size, gpu_budget = states * (states + 2) + 16, None
        if runtime.device.type == "cpu":
            size = _block_size(runs, footprint, max(largest, footprint), runtime)
            budget = _CHUNK_BUDGET
        else:  # No filter has a say here. One that is too heavy splits the block.
            gpu_budget = hardware.free_memory(runtime.device) // _GPU_BYTES_A_NUMBER
            budget = min(gpu_budget, _GPU_CHUNK_BUDGET)
            size = _even_share(runs, min(_GPU_BLOCK, budget // (_LEAST_GPU_ROWS * row_size)))
        # Chunks are also the laps from which timings get their spread, so there are several.
        laps = math.ceil(_LEAST_LAPS / math.ceil(runs / size))
        most = _MOST_KERNEL_ROWS if runtime.compile else _MOST_EAGER_ROWS
        chunk = min(budget // (size * row_size), rows // laps, most)
        return cls(runs, rows, size, max(chunk, 1), range(runs), gpu_budget)

    def shard(self, index: int, count: int) -> Self:
        """Return the plan for one of `count` shards, each made of whole groups."""
        index, count = as_count("shard", index, 0), as_count("shards", count)
        if not index < count <= (groups := math.ceil(self.runs / GROUP)):
            raise InputError(
                f"There is no shard {index} of {count}, counting from 0. A shard holds {GROUP} "
                f"runs or more, so runs={self.runs} allows up to shards={groups}."
            )
        first, end = (GROUP * (groups * edge // count) for edge in (index, index + 1))
        size = min(self.block_size, GROUP * math.ceil(groups / count))
        return replace(self, block_size=size, share=self.share[first:end])

    def interruptible(self, operations: float) -> Self:
        """Return the plan with chunks that are soon over, given the operations in a run's step."""
        most = _MOST_OPERATIONS if self.gpu_budget is None else _MOST_GPU_OPERATIONS
        if operations * self.block_size * self.chunk_rows > most:
            return replace(self, chunk_rows=max(int(most / operations / self.block_size), 1))
        return self

    def batch_size(self, footprint: int) -> int:
        """Return how many of a block's runs a filter takes at once."""
        if self.gpu_budget is not None:
            return _even_share(self.block_size, self.gpu_budget // footprint)
        best = _EAGER_BUDGET // footprint
        if self.block_size <= 2 * best:
            return self.block_size
        for lanes in (16, 8):  # full vectors gain more than the cache does
            if best < lanes and footprint * lanes <= _VECTOR_BUDGET:
                return min(lanes, self.block_size)
        return _power_of_two(best)

    def halved(self) -> Self:
        """Return the plan with smaller blocks, which still never straddle two groups."""
        size = 2 ** math.ceil(math.log2(self.block_size) - 1)
        return replace(self, block_size=size, gpu_budget=self.gpu_budget and self.gpu_budget // 2)

    def blocks(self) -> Iterator[Block]:
        for first in self.share[:: self.block_size]:
            yield Block(first, self.block_size, min(self.block_size, self.share.stop - first))


def _power_of_two(most: int) -> int:
    return 2 ** int(math.log2(max(most, 1)))


def _even_share(runs: int, most: int) -> int:
    """Return the size of the fewest equal parts of `runs`, so that little of the last is padding.

    No part straddles a group.
    """
    most = _power_of_two(most)
    if runs <= most or most < GROUP:
        return min(runs, most)
    return GROUP * math.ceil(runs / math.ceil(runs / most) / GROUP)


def _block_size(runs: int, footprint: int, largest: int, runtime: Runtime) -> int:
    most = min(_EAGER_BUDGET // footprint, _MEMORY_BUDGET // largest)
    blocks = 1
    if runtime.compile:
        most, blocks = min(max(most, GROUP), _KERNEL_BLOCK), runtime.threads
    if largest * GROUP > _MEMORY_BUDGET:
        # A power of two, so that no block straddles two groups.
        return min(runs, _power_of_two(_MEMORY_BUDGET // largest))
    most = GROUP * max(1, math.ceil(most / GROUP))
    blocks *= math.ceil(runs / most / blocks)  # as many for each core
    return min(runs, GROUP * math.ceil(runs / blocks / GROUP))
