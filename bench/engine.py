"""The one loop: blocks of runs, chunks of rows, and every filter over the same data."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd
import torch
from torch import Tensor

from filterbench.bench.blocks import Block, Plan
from filterbench.bench.compiler import CompiledWhenHot
from filterbench.bench.contestant import Contestant, Feed
from filterbench.bench.progress import progress_bar
from filterbench.bench.record import Chunk, Record
from filterbench.bench.results import COLUMNS, Results, Setup
from filterbench.bench.runtime import Runtime
from filterbench.bench.scores import ALL, BlockScores, Scorer, tally
from filterbench.bench.summary import Summary
from filterbench.bench.traces import TraceKeeper
from filterbench.filters.filter import Filter
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

_CHUNKS_BEFORE_SCORING_IS_COMPILED = 300


@dataclass(frozen=True)
class Job:
    plant: Plant
    model: Plant
    scenario: str
    filters: Mapping[str, Filter]
    source: Callable[[Block], Iterator[Chunk]]
    plan: Plan
    runtime: Runtime
    keep: tuple[int, int]  # how many runs and rows to keep whole
    latency: bool


class Engine:
    def __init__(self, job: Job) -> None:
        self._job = job
        # A model may be driven by what the plant measures.
        self._inputs = _find(job, "input", job.model.inputs, job.plant.inputs + job.plant.outputs)
        self._outputs = _find(job, "output", job.model.outputs, job.plant.outputs)
        self._contestants = {
            name: Contestant(method, job.model, job.runtime, job.plan.compiled)
            for name, method in job.filters.items()
        }
        self._scored_model = job.model.to(job.runtime.device, torch.float64)
        self._tally: Callable = partial(
            tally, self._scored_model, torch.finfo(job.runtime.dtype).eps
        )
        if job.plan.compiled:
            self._tally = CompiledWhenHot(
                "Scoring", self._tally, _CHUNKS_BEFORE_SCORING_IS_COMPILED
            )
        self._traces = {name: TraceKeeper(*job.keep) for name in job.filters}
        self._data = TraceKeeper(*job.keep)

    def run(self) -> Results:
        job = self._job
        summary = Summary(list(job.filters))
        total = job.plan.runs * job.plan.rows
        with job.runtime.active(), progress_bar(job.plant.name, total) as advance:
            for block in job.plan.blocks():
                summary.add(block, self._run_block(block, advance))
            if job.latency:
                for contestant in self._contestants.values():
                    contestant.measure_latency(job.plan.block_size)
        return self._results(summary)

    def _run_block(self, block: Block, advance: Callable[[float], None]) -> dict[str, BlockScores]:
        job = self._job
        scorers: dict[str, Scorer] = {}
        for chunk, feed in self._feeds(block):
            y = chunk.y[self._outputs]
            if not scorers:
                # Row 0 with no measurement is only the prior.
                burn_in = max(job.plant.burn_in, int(y[:, 0].isnan().all()))
                scorers = {
                    n: Scorer(self._tally, self._scored_model, block, burn_in) for n in job.filters
                }
            for name, contestant in self._contestants.items():
                estimate = contestant.follow(block, feed)
                scorers[name].add(chunk, y, estimate)
                self._traces[name].add(block.first, chunk.first_row, estimate)
            self._keep_data(block, chunk)
            advance(block.wanted * len(chunk.time))
        return {name: scorer.finish() for name, scorer in scorers.items()}

    def _feeds(self, block: Block) -> Iterator[tuple[Chunk, Feed]]:
        def by_row(signal: Tensor) -> tuple[Tensor, ...]:
            return signal.transpose(0, 1).to(dtype).contiguous().unbind()

        dtype = self._job.runtime.dtype
        before: tuple[Tensor, Tensor] | None = None
        for chunk in self._job.source(block):
            clock = chunk.time
            if chunk.interval is not None:
                clock = torch.stack([clock, chunk.interval], dim=1)
            time = clock.to(dtype).unbind()
            u = by_row(torch.cat([chunk.u, chunk.y])[self._inputs])
            y = by_row(chunk.y[self._outputs])
            last_time, last_u = before or (time[0], u[0])
            yield chunk, Feed(chunk.first_row, (last_time, *time[:-1]), (last_u, *u[:-1]), y)
            before = time[-1], u[-1]

    def _keep_data(self, block: Block, chunk: Chunk) -> None:
        runs, rows = self._job.keep
        if block.first < runs and chunk.first_row < rows:
            signals = {"u": chunk.u, "y": chunk.y, "x": chunk.x, "time": chunk.time[:, None]}
            for name, signal in signals.items():
                if signal is not None:
                    self._data.put(name, block.first, chunk.first_row, signal)

    def _results(self, summary: Summary) -> Results:
        job, rows = self._job, []
        for name, contestant in self._contestants.items():
            costs = [(metric, ALL, figure) for metric, figure in contestant.costs()]
            for metric, variable, figure in (*summary.rows(name), *costs):
                labels = job.plant.name, job.scenario, name, metric, variable
                rows.append((*labels, *map(float, figure), summary.runs, summary.failed[name]))
        u, y, x, time = (self._data.get(name) for name in ("u", "y", "x", "time"))
        assert time is not None
        return Results(
            table=pd.DataFrame(rows, columns=COLUMNS),
            failures=pd.DataFrame(summary.failures, columns=["filter", "run", "step"]),
            record=Record(y=y, u=u, x=x, time=time[0]),
            traces={name: keeper.trace() for name, keeper in self._traces.items()},
            plant=job.plant,
            model=job.model,
            setup=Setup(
                steps=job.plan.rows - 1,
                device=str(job.runtime.device),
                dtype=str(job.runtime.dtype).removeprefix("torch."),
                threads=job.runtime.threads,
                block_size=job.plan.block_size,
                compiled=[name for name, c in self._contestants.items() if c.runner.compiled],
            ),
        )


def _find(job: Job, kind: str, names: Sequence[str], among: Sequence[str]) -> list[int]:
    for name in names:
        if name not in among:
            raise InputError(f"The model's {kind} '{name}' is not a signal of {job.plant.name}.")
    return [among.index(name) for name in names]
