"""One filter in a job: its steps, and the clock on them."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.core.cores import spread, using_threads
from filterbench.bench.core.runtime import Runtime, collector_paused
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.feed import Feed
from filterbench.bench.engine.runner import Runner
from filterbench.bench.scoring.statistics import NOTHING, Interval, Moments
from filterbench.bench.training import prepare
from filterbench.filters.filter import Estimate, Filter
from filterbench.plants.plant import Plant

Row = tuple[Tensor, ...]

_LATENCY_LAPS = 8
_LATENCY_LAP_SECONDS = 0.005


class TimedFilter:
    """A block is taken in lanes: one for each core, or more if the filter is large."""

    def __init__(
        self, method: Filter, plant: Plant, model: Plant, plan: Plan, runtime: Runtime, seed: int
    ) -> None:
        with torch.inference_mode(False):
            self.method, self.training = prepare(method, plant, model)
        self._width, self.cores = plan.lanes(method.footprint(model), runtime)
        self._threads = runtime.threads // self.cores  # of torch's own, for each lane
        self._model = model.to(runtime.device, runtime.dtype)
        self._lanes = [Runner(self.method, self._model, plan.compiled, seed)]
        self._clock = runtime.clock
        self._pace = self._latency = NOTHING
        self._compile_seconds = 0.0
        self._opening: list[Row] = []

    @property
    def compiled(self) -> bool:
        return self._lanes[0].compiled

    def follow(self, block: Block, feed: Feed) -> Estimate:
        """Filter a chunk, and return its estimates `(..., rows, runs)`."""
        if len(self._opening) < 2:
            self._opening += list(zip(feed.time, feed.u, feed.y, strict=True))[:2]
        firsts = range(0, block.size, self._width)
        self._lanes += [copy.copy(self._lanes[0]) for _ in firsts[len(self._lanes) :]]
        work = [
            (lane, self._rows(feed, first)) for lane, first in zip(self._lanes, firsts, strict=True)
        ]
        estimates: list[list[Sequence[Tensor]]] = [[] for _ in work]
        if feed.first_row == 0:
            for (lane, rows), first, own in zip(work, firsts, estimates, strict=True):
                time, _, y = rows.pop(0)
                own.append(
                    lane.start(Block(block.first + first, self._width, self._width), time, y)
                )
        if work[0][1]:
            with using_threads(self._threads):
                for own, more in zip(estimates, self._timed(work), strict=True):
                    own += more
        stacked = [Runner.stack_flat(own) for own in estimates]
        joined = [
            torch.cat(parts, -1) if parts[1:] else parts[0] for parts in zip(*stacked, strict=True)
        ]
        return self._lanes[0].unflatten([part[..., : block.size] for part in joined])

    def _rows(self, feed: Feed, first: int) -> list[Row]:
        u, y = feed.u, feed.y
        if self._width != y.shape[-1]:
            u, y = map(Block(first, self._width, self._width).take, (u, y))
        return list(zip(feed.time, u, y, strict=True))

    @collector_paused()
    def _timed(self, work: list[tuple[Runner, list[Row]]]) -> list[list[Sequence[Tensor]]]:
        rows = work[0][1]
        if not self._lanes[0].ready:
            self._warm_up(rows[0])
        began = self._clock()
        estimates = spread(lambda lane: [lane[0].step(*row) for row in lane[1]], work, self.cores)
        nanoseconds = (self._clock() - began) * 1e9 / (len(rows) * len(work) * self._width)
        self._pace = self._pace.merge(Moments.of([nanoseconds]))
        return estimates

    def _warm_up(self, row: Row) -> None:
        first, *others = self._lanes
        began = self._clock()
        first.warm_up(*row)
        self._compile_seconds = self._clock() - began if first.compiled else 0.0
        for lane in others:
            lane.share_step(first)

    @collector_paused()
    def measure_latency(self) -> None:
        """Time one run by itself, in the same mode as the job, over and over on its first step."""
        if len(self._opening) < 2:
            return
        (time, _, y), row = ((t, *map(Block(0, 1, 1).take, s)) for t, *s in self._opening[:2])
        alone = self._lanes[0]
        if self._width > 1:
            alone = Runner(self.method, self._model, self.compiled)
        for _ in range(_LATENCY_LAPS):
            alone.start(Block(0, 1, 1), time, y)
            if not alone.ready:
                alone.warm_up(*row)
            began, count = self._clock(), 0
            while (elapsed := self._clock() - began) < _LATENCY_LAP_SECONDS or not count:
                alone.step(*row)
                count += 1
            self._latency = self._latency.merge(Moments.of([elapsed * 1e6 / count]))

    def costs(self) -> Iterator[tuple[str, Interval]]:
        for metric, moments in (("ns_per_step", self._pace), ("latency_us", self._latency)):
            if moments.size:
                value, low, high = moments.interval()
                yield metric, Interval(value, np.maximum(low, 0), high)
        yield "compile_s", Moments.of([self._compile_seconds]).interval()
        if self.training is not None:
            yield "train_s", Moments.of([self.training.seconds]).interval()
