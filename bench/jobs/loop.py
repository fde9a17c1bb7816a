"""The one loop: blocks of runs, chunks of rows, and every filter over the same data."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import torch

from filterbench.bench.compiler.compiling import CompiledWhenHot
from filterbench.bench.core.cores import using_threads
from filterbench.bench.core.progress import progress_bar
from filterbench.bench.core.record import Chunk, Record
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.feed import Feed, Wiring
from filterbench.bench.engine.memory import within_memory
from filterbench.bench.engine.smoothing import smooth
from filterbench.bench.jobs.results import COLUMNS, Results, Setup
from filterbench.bench.jobs.timed_filter import TimedFilter
from filterbench.bench.scoring.profiles import Profiler
from filterbench.bench.scoring.scores import ALL, BlockScores, ScoreKey, Scorer, chunk_sums
from filterbench.bench.scoring.summary import Summary
from filterbench.bench.scoring.traces import TraceKeeper
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.learned_filter import LearnedFilter
from filterbench.plants.plant import Plant

_CHUNKS_BEFORE_SCORING_IS_COMPILED = 300
_USUAL_CHUNK = 2**15  # run-steps
_SAMPLED_RUNS = 4096

_Followed = tuple[Chunk, Feed, dict[TimedFilter, Estimate]]


@dataclass(frozen=True)
class Experiment:
    plant: Plant
    model: Plant
    scenario: str
    filters: Mapping[str, Filter]
    source: Callable[[Block], Iterator[Chunk]]
    plan: Plan
    runtime: Runtime
    keep: tuple[int, int]  # how many runs and rows to keep whole
    latency: bool
    seed: int = 0
    smoothed: tuple[str, ...] = ()  # the filters whose states are smoothed before scoring


def run_experiment(job: Experiment) -> Results:
    """If the device runs out of memory, start again with smaller blocks. The data stay the same."""
    return within_memory(
        lambda plan: Engine(replace(job, plan=plan)).run(), job.plan, job.runtime.device
    )


class Engine:
    def __init__(self, job: Experiment) -> None:
        self._job = job
        self._wiring = Wiring(job.plant, job.model)
        with job.runtime.active():
            self._timed = {name: self._enter(method) for name, method in job.filters.items()}
            self._teachers = {
                name: self._timed_teacher(method.imitates)
                for name, method in job.filters.items()
                if method.imitates is not None
            }
        self._samples: dict[str, list[dict[ScoreKey, np.ndarray]]] = {
            name: [] for name in job.filters
        }
        self._scored_model = job.model.to(job.runtime.device, torch.float64)
        self._chunk_sums: Callable = partial(
            chunk_sums, self._scored_model, torch.finfo(job.runtime.dtype).eps
        )
        opening = self._chunk_sums, self._scored_model, next(job.plan.blocks()), job.plan.rows
        self._profiles = {name: Profiler(*opening) for name in job.filters}
        if job.plan.compiled:
            size = max(1, job.plan.block_size * job.plan.chunk_rows // _USUAL_CHUNK)
            wait = _CHUNKS_BEFORE_SCORING_IS_COMPILED // size
            self._chunk_sums = CompiledWhenHot("Scoring", self._chunk_sums, wait)
        self._traces = {name: TraceKeeper(*job.keep, job.model.modes) for name in job.filters}
        self._data = TraceKeeper(*job.keep)

    def _enter(self, method: Filter) -> TimedFilter:
        job = self._job
        return TimedFilter(method, job.plant, job.model, job.plan, job.runtime, job.seed)

    def _timed_teacher(self, teacher: Filter) -> TimedFilter:
        """A teacher that is not in the job runs all the same, unlisted."""
        listed = (c for c in self._timed.values() if c.method == teacher)
        return next(listed, None) or self._enter(teacher)

    def run(self) -> Results:
        job = self._job
        summary = Summary(list(job.filters))
        total = len(job.plan.share) * job.plan.rows
        # After any work of their own, torch's threads spin on the cores that the lanes need.
        in_lanes = all(timed.cores > 1 for timed in self._timed.values())
        threads = using_threads(1 if in_lanes else job.runtime.threads)
        with job.runtime.active(), threads, progress_bar(job.plant.name, total) as advance:
            for block in job.plan.blocks():
                summary.add(block, self._run_block(block, advance))
            if job.latency:
                for timed in self._timed.values():
                    timed.measure_latency()
        return self._results(summary)

    def _run_block(self, block: Block, advance: Callable[[float], None]) -> dict[str, BlockScores]:
        job = self._job
        scorers: dict[str, Scorer] = {}
        first_run = block.first - job.plan.share.start
        followed = self._follow(block, advance)
        for chunk, _, estimates in self._smooth(block, followed) if job.smoothed else followed:
            y = self._wiring.outputs(chunk)
            if not scorers:
                # Row 0 with no measurement is only the prior.
                burn_in = max(job.plant.burn_in, int(y[:, 0].isnan().all()))
                scorers = {
                    n: Scorer(self._chunk_sums, self._scored_model, block, burn_in)
                    for n in job.filters
                }
            for name, timed in self._timed.items():
                estimate = estimates[timed]
                imitated = estimates[self._teachers[name]].mean if name in self._teachers else None
                scorers[name].add(chunk, y, estimate, imitated)
                self._traces[name].add(first_run, chunk.first_row, estimate)
                self._profiles[name].add(block, chunk, y, estimate)
            self._keep_data(first_run, chunk)
        scores = {name: scorer.finish() for name, scorer in scorers.items()}
        for name, kept in self._samples.items():
            if len(kept) * block.size < _SAMPLED_RUNS:
                kept.append(scores[name].values)
        return scores

    def _follow(self, block: Block, advance: Callable[[float], None]) -> Iterator[_Followed]:
        job = self._job
        everyone = dict.fromkeys([*self._timed.values(), *self._teachers.values()])
        for chunk, feed in self._wiring.feeds(job.source(block), job.runtime.dtype):
            yield chunk, feed, {each: each.follow(block, feed) for each in everyone}
            advance(block.wanted * len(chunk.time))

    def _smooth(self, block: Block, followed: Iterator[_Followed]) -> Iterator[_Followed]:
        """Hold back the whole block, since its first row now depends on its last."""
        held = deque(followed)
        model, epsilon = block.narrow(self._scored_model), torch.finfo(self._job.runtime.dtype).eps
        for timed in (self._timed[name] for name in self._job.smoothed):
            smooth(timed.method, model, [(f, e[timed]) for _, f, e in held], epsilon)
        while held:
            yield held.popleft()

    def _keep_data(self, first_run: int, chunk: Chunk) -> None:
        runs, rows = self._job.keep
        if first_run < runs and chunk.first_row < rows:
            signals = {"u": chunk.u, "y": chunk.y, "x": chunk.x, "mode": chunk.mode}
            signals["time"] = chunk.time[:, None]
            for name, signal in signals.items():
                if signal is not None:
                    self._data.put(name, first_run, chunk.first_row, signal)

    def _results(self, summary: Summary) -> Results:
        job, rows = self._job, []
        for name, timed in self._timed.items():
            costs = [(metric, ALL, figure) for metric, figure in timed.costs()]
            for metric, variable, figure in (*summary.rows(name), *costs):
                labels = job.plant.name, job.scenario, name, metric, variable
                rows.append((*labels, *map(float, figure), summary.runs, summary.failed[name]))
        u, y, x, time = (self._data.get(name) for name in ("u", "y", "x", "time"))
        assert time is not None
        return Results(
            table=pd.DataFrame(rows, columns=COLUMNS),
            failures=pd.DataFrame(summary.failures, columns=["filter", "run", "step"]),
            record=Record(y=y, u=u, x=x, time=time[0], mode=self._data.get("mode")),
            traces={name: keeper.trace() for name, keeper in self._traces.items()},
            profiles={name: profiler.finish() for name, profiler in self._profiles.items()},
            _summary=summary,
            plant=job.plant,
            model=job.model,
            setup=Setup(
                steps=job.plan.rows - 1,
                device=str(job.runtime.device),
                dtype=str(job.runtime.dtype).removeprefix("torch."),
                threads=job.runtime.threads,
                block_size=job.plan.block_size,
                compiled=[name for name, c in self._timed.items() if c.compiled],
                float32=[
                    name
                    for name, c in self._timed.items()
                    if isinstance(c.method, LearnedFilter) and c.method.uses_float32
                ],
                smoothed=list(job.smoothed),
            ),
            samples={
                name: {key: np.concatenate([part[key] for part in kept]) for key in kept[0]}
                for name, kept in self._samples.items()
            },
            training={name: c.training for name, c in self._timed.items() if c.training},
        )
