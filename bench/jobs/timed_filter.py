"""One filter in a job: its steps, and what they cost."""

import functools
import math
import threading
from collections.abc import Callable, Iterator

import numpy as np
import torch

from filterbench.bench.compiler.runtime.signals import row_at, rows_of, take_runs
from filterbench.bench.core.runtime import is_quick
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.driver import Driver, Started, Unstarted
from filterbench.bench.engine.feed import Feed
from filterbench.bench.jobs.problem import Problem
from filterbench.bench.scoring.statistics import NOTHING, Interval, Moments
from filterbench.bench.training import prepare
from filterbench.filters.filter import Estimate, Filter
from filterbench.plants.numerics import pytrees

_LATENCY_LAPS = 8
_LATENCY_LAP_SECONDS = 0.002
_MOST_LATENCY_ROWS = 4096


class TimedFilter:
    def __init__(self, method: Filter, problem: Problem) -> None:
        model, runtime = problem.model, problem.runtime
        with torch.inference_mode(False):
            self.method, self.training = prepare(method, problem.plant, model, runtime)
        self.batch_size = problem.plan.batch_size(method.footprint(model))
        model = model.to(runtime.device, runtime.dtype)
        self._driver = Driver(self.method, model, runtime.compile, problem.request.seed)
        self.scan = self._driver.scan
        self.operations = self._state_bytes = math.nan
        self._latency = NOTHING
        self._paces: dict[int, Moments] = {}  # in ns for a step, by the steps in a lap
        self._lock = threading.Lock()

    def prepare(self, opening: Feed, latency: bool) -> None:
        """Start to build the kernels, and count a step. `opening` is the job's first rows."""
        self._samples = []
        for runs in dict.fromkeys([min(self.batch_size, opening.y.shape[-1]), *[1] * latency]):
            feed = _batch(opening, Block(0, runs, runs))
            state, _ = self._driver.start(self._driver.begin(Block(0, runs, runs)), row_at(feed, 0))
            self._samples.append((state, rows_of(feed, slice(1, None))))
        state, feed = self._samples[0]
        carried = pytrees.tensors((state.filter, state.past))
        self._state_bytes = sum(map(_bytes_of_one_run, carried))
        if len(feed.time):
            for sample in self._samples:
                self.scan.prepare(*sample)
            # Counting traces the step, which a quick job on torch does not wait for.
            if self.scan.compiled or self.scan.obstacle or not is_quick():
                self.operations = self.scan.operations(state, feed)

    def warm_up(self) -> None:
        """Wait for the kernels and check them, so that none of this is on the clock."""
        for state, feed in self._samples if len(self._samples[0][1].time) else ():
            self.scan(state, feed if self.scan.compiled else rows_of(feed, slice(1)))

    def follower(self, block: Block) -> Callable[[Feed], Estimate]:
        """Return a function from each chunk of `block` to its estimates `(..., rows, runs)`."""
        size = min(self.batch_size, block.size)
        batches = [Block(first, size, size) for first in range(0, block.size, size)]
        states: list[Unstarted | Started] = [
            self._driver.begin(batch._replace(first=block.first + batch.first)) for batch in batches
        ]

        def follow(feed: Feed) -> Estimate:
            feeds = [feed] if size == block.size else [_batch(feed, batch) for batch in batches]
            states[:], estimates, seconds, steps = zip(
                *map(self._driver.follow, states, feeds), strict=True
            )
            if length := sum(steps):
                lap = Moments.of([1e9 * sum(seconds) / length])
                with self._lock:
                    self._paces[length] = self._paces.get(length, NOTHING).merge(lap)
            return pytrees.map_tensors(
                lambda *parts: _joined(parts)[..., : block.size].double(), *estimates
            )

        return follow

    def measure_latency(self) -> None:
        """Time one run by itself, over and over on the job's first rows."""
        state, opening = self._samples[-1]
        if not (rows := len(opening.time)):
            return
        count, laps = 1, list[float]()
        while len(laps) < _LATENCY_LAPS:
            order = torch.arange(count, device=opening.y.device) % rows
            feed = pytrees.map_tensors(
                lambda s, order=order: s.index_select(max(s.ndim - 2, 0), order), opening
            )
            seconds = self.scan(state, feed).seconds
            if seconds < _LATENCY_LAP_SECONDS and count < _MOST_LATENCY_ROWS and not laps:
                count *= 2
            else:
                laps.append(1e6 * seconds / count)
        self._latency = Moments.of(laps)

    def _pace(self) -> Moments:
        """Pool the long laps' times. A short lap would mostly time the call and a cold cache."""
        least = max(self._paces, default=0) / 2
        laps = (own for length, own in self._paces.items() if length >= least)
        return functools.reduce(Moments.merge, laps, NOTHING)

    def costs(self) -> Iterator[tuple[str, Interval]]:
        for metric, moments in (("ns_per_step", self._pace()), ("latency_us", self._latency)):
            if moments.size:
                value, low, high = moments.interval()
                yield metric, Interval(value, np.maximum(low, 0), high)
        facts = {
            "operations": self.operations,
            "state_bytes": self._state_bytes,
            "compile_s": self.scan.compile_seconds * self.scan.compiled,
            **({"train_s": self.training.seconds} if self.training else {}),
        }
        yield from ((metric, Moments.of([value]).interval()) for metric, value in facts.items())


def _batch(feed: Feed, batch: Block) -> Feed:
    runs = batch.take(torch.arange(feed.y.shape[-1], device=feed.y.device))
    return take_runs(None, feed, runs)[1]


def _joined(parts: tuple[torch.Tensor, ...]) -> torch.Tensor:
    """Join batches as they lie in memory, where a large plant's kernels put the runs first."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if first.is_contiguous() or first.stride(-1) == 1:
        return torch.cat(parts, -1)
    by_row = torch.cat([part.movedim((-2, -1), (0, 1)) for part in parts], 1)
    return by_row.movedim((0, 1), (-2, -1))


def _bytes_of_one_run(part: torch.Tensor) -> int:
    return math.prod(part.shape[:-1]) * part.element_size()
