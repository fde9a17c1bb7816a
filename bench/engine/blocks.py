"""How a job is cut up: runs into blocks, rows into chunks, and whether to compile."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from filterbench.bench.compiler.compiling import can_compile
from filterbench.bench.core.runtime import Runtime
from filterbench.filters.kernels.linalg import SMALL
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

GROUP = 64
"""Runs that share a random generator. Changing this changes every simulation."""

# Numbers in play for each block. Compiled, they should fit a core's cache. Eager, and on a GPU,
# they should be enough to hide the cost of starting each operation.
_COMPILED_BUDGET, _EAGER_BUDGET, _GPU_BUDGET = 2**15, 2**18, 2**24
_LEAST_COMPILED_BLOCK, _MAX_COMPILED_BLOCK = 5 * GROUP, 17 * GROUP  # not powers of two, which alias
_MAX_CHUNK = 256
_LEAST_LAPS = 8
_LONGER_LAPS_ON_CORES = 8  # a core that has slept through the scoring can take 0.5 ms to wake
_MEMORY_BUDGET = 2**25  # numbers of the largest filter, over a whole block
_VECTOR = 16  # runs that compiled code takes in one stride
# A job's compiles take about as long as this many eager steps, since both grow with a step's size.
_STEPS_THAT_REPAY_A_COMPILE = 8000


class Block(NamedTuple):
    """Runs that move together. The last block is padded, so that no step is compiled twice."""

    first: int
    size: int
    wanted: int  # how many are not padding

    def take(self, per_run: Tensor) -> Tensor:
        """`(..., all runs)` -> `(..., size)`."""
        runs = torch.arange(self.first, self.first + self.size, device=per_run.device)
        return per_run.index_select(-1, runs.clamp(max=per_run.shape[-1] - 1))

    def narrow(self, plant: Plant) -> Plant:
        """Return `plant` with its per-run parameters cut down to this block's."""
        return plant.holding({name: self.take(getattr(plant, name)) for name in plant.varied})


@dataclass(frozen=True)
class Plan:
    runs: int
    rows: int
    block_size: int
    chunk_rows: int
    compiled: bool
    share: range  # the runs to do: all of them, or one shard's

    @classmethod
    def choose(
        cls, runs: int, rows: int, states: int, footprint: int, runtime: Runtime, largest: int = 0
    ) -> Self:
        """`footprint` is that of the leanest filter, and `largest` that of the heaviest."""
        largest = max(largest, footprint)
        compiled = runtime.compile
        if compiled == "auto":
            # Large models spend their time in BLAS, which compiling does not speed up.
            calls = max(1, runs / _MAX_COMPILED_BLOCK, 3 * runs * largest / _EAGER_BUDGET)
            repaid = rows * calls >= _STEPS_THAT_REPAY_A_COMPILE
            compiled = repaid and states <= SMALL
        compiled = compiled and can_compile(runtime.device.type)
        size = _block_size(runs, footprint, largest, runtime, compiled)
        budget = _EAGER_BUDGET if runtime.device.type == "cpu" else 4 * _GPU_BUDGET
        if (cores := _cores(runtime, compiled)) > 1:
            budget = min(budget * cores * _LONGER_LAPS_ON_CORES, _MEMORY_BUDGET // 2)
        # Chunks are also the laps from which timings get their spread, so there are several.
        laps = math.ceil(_LEAST_LAPS / math.ceil(runs / size))
        chunk = min(budget // (size * states * (states + 2)), rows // laps, _MAX_CHUNK)
        return cls(runs, rows, size, max(chunk, 1), compiled, range(runs))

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

    def lanes(self, footprint: int, runtime: Runtime) -> tuple[int, int]:
        """Return how many of a block's runs a filter takes at once, and on how many cores."""
        best, cores = _best_width(footprint, runtime, self.compiled), _cores(runtime, self.compiled)
        if self.block_size < max(best // 2, _VECTOR) * cores:
            cores = 1
        each = (
            self.block_size
            if cores == 1
            else _VECTOR * math.ceil(self.block_size / cores / _VECTOR)
        )
        if each <= 2 * best:
            return each, cores
        if each < _VECTOR or footprint * _VECTOR > _GPU_BUDGET // 4:
            return best if best >= _VECTOR else 1, cores
        return 2 ** int(math.log2(max(best, _VECTOR))), cores

    def halved(self) -> Self:
        """Return the plan with smaller blocks, which still never straddle two groups."""
        size = 2 ** math.ceil(math.log2(self.block_size) - 1)
        return replace(self, block_size=size)

    def blocks(self) -> Iterator[Block]:
        for first in self.share[:: self.block_size]:
            yield Block(first, self.block_size, min(self.block_size, self.share.stop - first))


def _cores(runtime: Runtime, compiled: bool) -> int:
    """Eager steps hold Python's lock, so only compiled lanes can run side by side."""
    return runtime.threads if compiled and runtime.device.type == "cpu" else 1


def _best_width(footprint: int, runtime: Runtime, compiled: bool) -> int:
    if runtime.device.type != "cpu":
        return _GPU_BUDGET // footprint
    if compiled:
        # A call has a fixed cost too, which is worth some spilling from the cache.
        least = min(_LEAST_COMPILED_BLOCK, 4 * _COMPILED_BUDGET // footprint)
        return min(max(_COMPILED_BUDGET // footprint, least), _MAX_COMPILED_BLOCK)
    return _EAGER_BUDGET // footprint


def _block_size(runs: int, footprint: int, largest: int, runtime: Runtime, compiled: bool) -> int:
    each = GROUP * max(1, math.ceil(_best_width(footprint, runtime, compiled) / GROUP))
    most = min(each * _cores(runtime, compiled), _MEMORY_BUDGET // largest)
    if largest * GROUP > _MEMORY_BUDGET:
        # A power of two, so that no block straddles two groups.
        return min(runs, 2 ** int(math.log2(max(_MEMORY_BUDGET // largest, 1))))
    most = GROUP * max(1, math.ceil(most / GROUP))
    if runs <= most:
        return runs
    return GROUP * math.ceil(runs / math.ceil(runs / most) / GROUP)
