"""One filter in a job: its steps, and the clock on them."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.blocks import Block, Plan
from filterbench.bench.feed import Feed
from filterbench.bench.runner import Runner
from filterbench.bench.runtime import Runtime
from filterbench.bench.statistics import NOTHING, Interval, Moments
from filterbench.bench.training import prepare
from filterbench.filters.filter import Estimate, Filter
from filterbench.plants.plant import Plant

_LATENCY_LAPS = 8
_LATENCY_LAP_SECONDS = 0.005


class Contestant:
    """A filter that is too large to take a whole block at once takes it in narrower lanes."""

    def __init__(
        self, method: Filter, plant: Plant, model: Plant, plan: Plan, runtime: Runtime, seed: int
    ) -> None:
        with torch.inference_mode(False):
            self.method, self.training = prepare(method, plant, model)
        self._width = plan.lane_width(method.footprint(model), runtime)
        self._model = model.to(runtime.device, runtime.dtype)
        self._lanes = [Runner(self.method, self._model, plan.compiled, seed)]
        self._clock = runtime.clock
        self._pace = self._latency = NOTHING
        self._compile_seconds = 0.0
        self._opening: list[tuple[Tensor, ...]] = []

    @property
    def compiled(self) -> bool:
        return self._lanes[0].compiled

    def follow(self, block: Block, feed: Feed) -> Estimate:
        """Filter a chunk, and return its estimates `(..., rows, runs)`."""
        if len(self._opening) < 2:
            self._opening += list(zip(feed.time, feed.u, feed.y, strict=True))[:2]
        lanes = []
        for index, first in enumerate(range(0, block.size, self._width)):
            if index == len(self._lanes):
                self._lanes.append(copy.copy(self._lanes[0]))
            u, y = feed.u, feed.y
            if self._width < block.size:
                u, y = (Block(first, self._width, self._width).take(s) for s in (u, y))
            lane = Block(block.first + first, self._width, self._width)
            lanes.append(self._follow_lane(self._lanes[index], lane, feed._replace(u=u, y=y)))
        if len(lanes) > 1:
            joined = (torch.cat(parts, -1)[..., : block.size] for parts in zip(*lanes, strict=True))
            lanes = [list(joined)]
        return self._lanes[0].unflatten(lanes[0])

    def _follow_lane(self, runner: Runner, lane: Block, feed: Feed) -> Sequence[Tensor]:
        rows = list(zip(feed.time, feed.u, feed.y, strict=True))
        estimates = []
        if feed.first_row == 0:
            time, _, y = rows.pop(0)
            estimates.append(runner.start(lane, time, y))
        if rows:
            if not runner.ready:
                self._warm_up(runner, rows[0])
            began = self._clock()
            estimates += [runner.step(*row) for row in rows]
            nanoseconds = (self._clock() - began) * 1e9 / (len(rows) * lane.size)
            self._pace = self._pace.merge(Moments.of([nanoseconds]))
        return runner.stack_flat(estimates)

    def _warm_up(self, runner: Runner, row: tuple[Tensor, ...]) -> None:
        if runner is not self._lanes[0]:
            runner.share_step(self._lanes[0])
            return
        began = self._clock()
        runner.warm_up(*row)
        self._compile_seconds = self._clock() - began if runner.compiled else 0.0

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
