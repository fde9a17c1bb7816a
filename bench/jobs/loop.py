"""A job's loop: blocks of runs, chunks of rows, and every filter over the same data."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from filterbench.bench.core import hardware
from filterbench.bench.core.cores import spread, using_threads
from filterbench.bench.core.progress import progress_bar
from filterbench.bench.core.record import Chunk, Record
from filterbench.bench.core.runtime import matrix_work, repays_a_kernel
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.feed import Feed, Wiring
from filterbench.bench.engine.memory import within_memory
from filterbench.bench.engine.smoothing import Smoother
from filterbench.bench.jobs.passes import Pass, plan_passes
from filterbench.bench.jobs.precision import check_job_round_off
from filterbench.bench.jobs.problem import Problem
from filterbench.bench.jobs.results import COLUMNS, RawResults, Setup
from filterbench.bench.jobs.timed_filter import TimedFilter
from filterbench.bench.jobs.tuning import Tuned
from filterbench.bench.metrics.metric import ALL, ScoreKey
from filterbench.bench.scoring.accumulator import ScoreAccumulator
from filterbench.bench.scoring.bound import Bound
from filterbench.bench.scoring.profiles import Profiler
from filterbench.bench.scoring.scorer import BlockScores, Scorer, first_scored_row
from filterbench.bench.scoring.summary import Summary
from filterbench.bench.scoring.traces import TraceKeeper
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.learned_filter import LearnedFilter
from filterbench.plants.structure import is_markov

SAMPLED_RUNS = 4096
_OPENING_RUNS, _OPENING_ROWS = 16, 4
_BUSY_SHARE, _BUSY_SECONDS = 0.2, 0.02  # of waiting for a core

_Followed = tuple[Chunk, Feed, dict[TimedFilter, Estimate]]


@dataclass(frozen=True)
class Experiment:
    """An experiment is a problem with its data, and what was worked out for it beforehand."""

    problem: Problem
    source: Callable[[Block, int], Iterator[Chunk]]  # given the rows in a chunk
    keep: tuple[int, int]  # how many runs and rows to keep whole
    smoothed: tuple[str, ...] = ()  # the filters whose states are smoothed before scoring
    burn_ins: Sequence[int] = ()  # for each run of a log, in place of the plant's
    bound: Bound | None = None
    tuned: Mapping[str, Tuned] = field(default_factory=dict)


class _DoneBlock(NamedTuple):
    block: Block
    scores: dict[str, BlockScores]
    seconds: float
    waited: float  # of those, for a core


def run_experiment(job: Experiment) -> RawResults:
    """Run the loop. A device that runs out of memory starts again, with smaller blocks."""
    problem = job.problem

    def attempt(plan: Plan) -> RawResults:
        with problem.runtime.active():
            return _Loop(replace(job, problem=replace(problem, plan=plan))).run()

    results = within_memory(attempt, problem.plan, problem.runtime.device)
    check_job_round_off(results, problem.filters)
    return results


class _Loop:
    def __init__(self, job: Experiment) -> None:
        problem = job.problem
        self._job, self._problem = job, problem
        self._wiring = Wiring(problem.plant, problem.model)
        with using_threads(problem.runtime.threads):  # for any training
            self._timed = {
                name: TimedFilter(method, problem) for name, method in problem.filters.items()
            }
            self._teachers = {
                name: self._timed_teacher(method.imitates)
                for name, method in problem.filters.items()
                if method.imitates is not None
            }
        self._everyone = list(dict.fromkeys([*self._timed.values(), *self._teachers.values()]))
        model, epsilon = (
            problem.model.to(problem.runtime.device, torch.float64),
            torch.finfo(problem.runtime.dtype).eps,
        )
        work = matrix_work(problem.plan.runs * problem.plan.rows, len(model.states))
        is_large = problem.runtime.compile and repays_a_kernel(work=work)
        self._accumulators = {
            name: ScoreAccumulator(model, epsilon, is_large) for name in problem.filters
        }
        self._smoothers = {
            name: Smoother(self._timed[name].method, model, epsilon, is_large)
            for name in job.smoothed
        }
        self._profiles = {name: Profiler(model, epsilon, problem.plan) for name in problem.filters}
        self._traces = {
            name: TraceKeeper(*job.keep, problem.model.modes) for name in problem.filters
        }
        self._data = TraceKeeper(*job.keep)

    def _timed_teacher(self, teacher: Filter) -> TimedFilter:
        """A teacher that is not in the job runs all the same, unlisted."""
        listed = (timed for timed in self._timed.values() if timed.method == teacher)
        return next(listed, None) or TimedFilter(teacher, self._problem)

    def run(self) -> RawResults:
        job, problem = self._job, self._problem
        summary = Summary(list(problem.filters), problem.rank, job.bound)
        samples: dict[str, list[dict[ScoreKey, np.ndarray]]] = {
            name: [] for name in problem.filters
        }
        seconds = waited = 0.0
        work = len(problem.plan.share) * problem.plan.rows
        with progress_bar(f"filtering {problem.plant.name}", work) as advance:
            self._build_kernels()
            is_cpu, blocks = (
                problem.runtime.device.type == "cpu",
                len(problem.plan.share[:: problem.plan.block_size]),
            )
            cores = min(problem.runtime.threads, blocks) if is_cpu else 1
            for done in spread(partial(self._run_block, advance), problem.plan.blocks(), cores):
                if summary.runs < SAMPLED_RUNS:
                    for name, scores in done.scores.items():
                        samples[name].append(scores.values)
                summary.add(done.block, done.scores)
                seconds, waited = seconds + done.seconds, waited + done.waited
            for timed in self._timed.values() if problem.request.latency else ():
                timed.measure_latency()
        return self._results(summary, samples, waited > max(_BUSY_SHARE * seconds, _BUSY_SECONDS))

    def _build_kernels(self) -> None:
        """Build the kernels side by side and check them on the first rows, before any is timed."""
        job, problem = self._job, self._problem
        size = min(problem.plan.block_size, _OPENING_RUNS)
        block = Block(problem.plan.share.start, size, size)
        _, feed = next(self._wiring.feeds(job.source(block, _OPENING_ROWS), problem.runtime.dtype))
        for timed in self._everyone:
            timed.prepare(feed, problem.request.latency and timed in self._timed.values())
        for timed in self._everyone:
            timed.warm_up()
        needs = {
            name: [timed, self._teachers.get(name, timed)] for name, timed in self._timed.items()
        }
        self._passes = plan_passes(problem.plan, needs)

    def _run_block(
        self, advance: Callable[[float], None], block: Block, abandoned: Event
    ) -> _DoneBlock:
        began, waited = time.perf_counter(), hardware.seconds_waited()
        scores: dict[str, BlockScores] = {}
        for each in self._passes:
            blocks = block.split(each.plan.block_size)
            parts = [self._score(each, part, advance, abandoned) for part in blocks]
            scores |= {name: BlockScores.joined([p[name] for p in parts]) for name in each.names}
        scores = {name: scores[name] for name in self._timed}
        return _DoneBlock(
            block, scores, time.perf_counter() - began, hardware.seconds_waited() - waited
        )

    def _score(
        self, own: Pass, block: Block, advance: Callable[[float], None], abandoned: Event
    ) -> dict[str, BlockScores]:
        job, problem = self._job, self._problem
        scorers: dict[str, Scorer] = {}
        first_run = block.first - problem.plan.share.start
        followed = self._follow(own, block, advance, abandoned)
        for chunk, _, estimates in self._smooth(own, block, followed) if job.smoothed else followed:
            y = self._wiring.outputs(chunk)
            if not scorers:
                burn_in = job.burn_ins[block.first] if job.burn_ins else problem.plant.burn_in
                burn_in = first_scored_row(burn_in, y)
                scorers = {
                    name: Scorer(self._accumulators[name], block, burn_in) for name in own.names
                }
            for name in own.names:
                estimate = estimates[self._timed[name]]
                imitated = estimates[self._teachers[name]].mean if name in self._teachers else None
                scorers[name].add(chunk, y, estimate, imitated)
                self._traces[name].add(first_run, chunk.first_row, estimate)
                self._profiles[name].add(block, chunk, y, estimate)
            self._keep_data(first_run, chunk)
        return {name: scorer.finish() for name, scorer in scorers.items()}

    def _follow(
        self, own: Pass, block: Block, advance: Callable[[float], None], abandoned: Event
    ) -> Iterator[_Followed]:
        followers = {timed: timed.follower(block) for timed in own.stepped}
        chunks = self._job.source(block, own.plan.chunk_rows)
        for chunk, feed in self._wiring.feeds(chunks, self._problem.runtime.dtype):
            if abandoned.is_set():
                raise CancelledError
            yield chunk, feed, {timed: follow(feed) for timed, follow in followers.items()}
            advance(block.wanted * len(chunk.time) / len(self._passes))

    def _smooth(
        self, own: Pass, block: Block, followed: Iterator[_Followed]
    ) -> Iterator[_Followed]:
        """Hold back the whole block, since its first row now depends on its last."""
        held = deque(followed)
        for name in (name for name in own.names if name in self._smoothers):
            chunks = [(feed, each[self._timed[name]]) for _, feed, each in held]
            self._smoothers[name].smooth(block, chunks)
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

    def _results(
        self, summary: Summary, samples: Mapping[str, list[dict[ScoreKey, np.ndarray]]], busy: bool
    ) -> RawResults:
        job, problem, rows, counted = self._job, self._problem, [], []
        for name, timed in self._timed.items():
            scores = list(summary.rows(name))
            taken = {metric for metric, *_ in scores}
            if timed.scan.is_traced and "operations" not in taken:
                counted.append(name)
            costs = [
                (metric, ALL, figure) for metric, figure in timed.costs() if metric not in taken
            ]
            if tuned := job.tuned.get(name):
                costs += [row for row in tuned.rows() if row[1] != ALL or row[0] not in taken]
            for metric, variable, figure in (*scores, *costs):
                labels = problem.plant.name, problem.request.scenario.name, name, metric, variable
                rows.append((*labels, *map(float, figure), summary.runs, summary.failed[name]))
        u, y, x, time = (self._data.get(name) for name in ("u", "y", "x", "time"))
        assert time is not None
        return RawResults(
            table=pd.DataFrame(rows, columns=COLUMNS),
            failures=pd.DataFrame(summary.failures, columns=["filter", "run", "step"]),
            record=Record(y=y, u=u, x=x, time=time[0], mode=self._data.get("mode")),
            traces={name: keeper.trace() for name, keeper in self._traces.items()},
            profiles={name: profiler.finish() for name, profiler in self._profiles.items()},
            _summary=summary,
            plant=problem.plant,
            model=problem.model,
            setup=self._setup(busy, counted),
            samples={
                name: {key: np.concatenate([part[key] for part in kept]) for key in kept[0]}
                for name, kept in samples.items()
            },
            training={
                name: timed.training for name, timed in self._timed.items() if timed.training
            },
        )

    def _setup(self, busy: bool, counted: list[str]) -> Setup:
        job, problem, timed = self._job, self._problem, self._timed.items()
        return Setup(
            steps=problem.plan.rows - 1,
            device=str(problem.runtime.device),
            dtype=str(problem.runtime.dtype).removeprefix("torch."),
            threads=problem.runtime.threads,
            block_size=problem.plan.block_size,
            compiled=[name for name, each in timed if each.scan.compiled],
            float32=[
                name
                for name, each in timed
                if isinstance(each.method, LearnedFilter) and each.method.uses_float32
            ],
            smoothed=list(job.smoothed),
            processor=hardware.device_name(problem.runtime.device),
            device_reason=problem.runtime.device_reason,
            batch_sizes={name: each.batch_size for name, each in timed},
            busy=busy,
            obstacles={name: each.scan.obstacle for name, each in timed if each.scan.obstacle},
            counted=counted,
            rank=list(problem.rank),
            of_interest=list(problem.model.of_interest or problem.plant.of_interest),
            bound=job.bound.description() if job.bound else {},
            tuning={name: tuned._asdict() for name, tuned in job.tuned.items()},
            in_first_mode=[
                name
                for name, each in timed
                if is_markov(problem.model) and each.method.needs_physics
                if not each.method.tracks_modes
            ],
        )
