"""One filter in a job: its steps, and the clock on them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.blocks import Block
from filterbench.bench.runner import Runner
from filterbench.bench.runtime import Runtime
from filterbench.bench.statistics import NOTHING, Interval, Moments
from filterbench.filters.filter import Estimate, Filter
from filterbench.plants.plant import Plant

_LATENCY_LAPS = 8
_LATENCY_LAP_SECONDS = 0.005


class Feed(NamedTuple):
    """A chunk as the filters see it: for each row, the arguments of the step that reaches it."""

    first_row: int
    time: Sequence[Tensor]  # of the row before
    u: Sequence[Tensor]  # of the row before, (inputs, runs)
    y: Sequence[Tensor]  # (outputs, runs)


class Contestant:
    def __init__(self, method: Filter, model: Plant, runtime: Runtime, compile: bool) -> None:
        self.runner = Runner(method, model.to(runtime.device, runtime.dtype), compile)
        self._runtime = runtime
        self._pace = self._latency = NOTHING
        self._compile_seconds = 0.0
        self._opening: list[tuple[Tensor, ...]] = []

    def follow(self, block: Block, feed: Feed) -> Estimate:
        """Filter a chunk, and return its estimates `(..., rows, runs)`."""
        runner, clock = self.runner, self._runtime.clock
        rows = list(zip(feed.time, feed.u, feed.y, strict=True))
        if len(self._opening) < 2:
            self._opening += rows[: 2 - len(self._opening)]
        estimates = []
        if feed.first_row == 0:
            time, _, y = rows.pop(0)
            estimates.append(runner.start(block, time, y))
        if rows:
            if not runner.ready:
                began = clock()
                runner.warm_up(*rows[0])
                self._compile_seconds = clock() - began if runner.compiled else 0.0
            began = clock()
            estimates += [runner.step(*row) for row in rows]
            nanoseconds = (clock() - began) * 1e9 / (len(rows) * block.size)
            self._pace = self._pace.merge(Moments.of([nanoseconds]))
        return runner.stack(estimates)

    def measure_latency(self, block_size: int) -> None:
        """Time one run by itself, in the same mode as the job, over and over on its first step."""
        if len(self._opening) < 2:
            return
        alone, clock = self.runner, self._runtime.clock
        (time, _, y), row = (
            [
                t[..., :1].clone(memory_format=torch.contiguous_format) if t.ndim > 1 else t
                for t in row
            ]
            for row in self._opening
        )
        if block_size > 1:
            alone = Runner(alone.method, alone.model, alone.compiled)
        for _ in range(_LATENCY_LAPS):
            alone.start(Block(0, 1, 1), time, y)
            if not alone.ready:
                alone.warm_up(*row)
            began, count = clock(), 0
            while (elapsed := clock() - began) < _LATENCY_LAP_SECONDS or not count:
                alone.step(*row)
                count += 1
            self._latency = self._latency.merge(Moments.of([elapsed * 1e6 / count]))

    def costs(self) -> Iterator[tuple[str, Interval]]:
        for metric, moments in (("ns_per_step", self._pace), ("latency_us", self._latency)):
            if moments.size:
                value, low, high = moments.interval()
                yield metric, Interval(value, np.maximum(low, 0), high)
        yield "compile_s", Moments.of([self._compile_seconds]).interval()
