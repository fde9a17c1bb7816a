"""A filter's errors on the tuning runs, at any values of its settings."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.signals import rows_of
from filterbench.bench.core.cores import spread
from filterbench.bench.core.record import Chunk
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.driver import Driver, Started, Unstarted
from filterbench.bench.engine.feed import Feed, Wiring
from filterbench.bench.jobs.problem import Problem
from filterbench.bench.jobs.tuning.search import Values
from filterbench.bench.jobs.tuning.settings import Setting, with_values
from filterbench.bench.metrics.table import BASES
from filterbench.bench.scoring.accumulator import ScoreAccumulator
from filterbench.bench.scoring.scorer import Scorer, first_scored_row
from filterbench.bench.scoring.statistics import Moments
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.numerics.random import RandomKey
from filterbench.filters.wrapper import Wrapper
from filterbench.plants.context import with_parameters
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant

RUNS = 128

_PURPOSE = "tuning "
_FIRST_KEY = 2**48  # of the runs by which a filter's own draws go. No job has so many
_FLOOR = 1e-9  # of a run's largest error, so that round-off in another state decides nothing
_CHUNK_ROWS = 256


class TuningRuns:
    """The tuning runs are simulated once, for every filter and candidate."""

    def __init__(self, problem: Problem) -> None:
        request, rows = problem.request, problem.plan.rows
        self.problem = replace(
            problem,
            request=replace(request, scenario=_Resized(**vars(request.scenario))),
            model=_for_tuning(problem.model),
            plan=Plan(RUNS, rows, RUNS, min(_CHUNK_ROWS, rows), range(RUNS)),
        )
        self._simulation = self.problem.simulation(_PURPOSE)
        self._blocks: dict[Block, list[tuple[Chunk, Feed]]] = {}

    def chunks(self, block: Block) -> list[tuple[Chunk, Feed]]:
        if block not in self._blocks:
            problem = self.problem
            chunks = self._simulation.chunks(block, problem.plan.chunk_rows)
            feeds = Wiring(problem.plant, problem.model).feeds(chunks, problem.runtime.dtype)
            self._blocks[block] = list(feeds)
        return self._blocks[block]


class Trials:
    """Values are arguments of one kernel, unless the filter needs them as plain numbers."""

    def __init__(
        self,
        method: Filter,
        settings: Sequence[Setting],
        runs: TuningRuns,
        advance: Callable[[float], None],
    ) -> None:
        problem = runs.problem
        self._method, self._runs, self._problem, self._advance = method, runs, problem, advance
        self._defaults = {setting.path: setting.default for setting in settings}
        runtime, footprint = problem.runtime, method.footprint(problem.model)
        self._model = problem.model.to(runtime.device, runtime.dtype)
        size = Plan.choose(RUNS, problem.plan.rows, 1, footprint, runtime).block_size
        self._blocks = [Block(first, size, size) for first in range(0, RUNS, size)]
        scored = problem.model.to(runtime.device, torch.float64)
        self._accumulator = ScoreAccumulator(scored, torch.finfo(runtime.dtype).eps, compile=False)
        self._shared = self._shared_driver() if runtime.compile else None

    def losses(self, candidates: Sequence[Values]) -> list[np.ndarray]:
        for block in self._blocks:
            self._runs.chunks(block)
        runtime = self._problem.runtime
        cores = min(runtime.threads, len(candidates)) if runtime.device.type == "cpu" else 1
        return list(spread(self._losses, candidates, cores))

    def _shared_driver(self) -> Driver | None:
        method, model = _Adjusted(self._method, tuple(self._defaults)), self._model_with({})
        block, trial = self._blocks[0], Driver(method, model, compile=False)
        try:
            trial.follow(trial.begin(block), rows_of(self._runs.chunks(block)[0][1], slice(2)))
        except Exception:  # which plain numbers raise again, if it is the filter's own
            return None
        return Driver(method, model, True, self._problem.request.seed)

    def _model_with(self, values: Values) -> Plant:
        model = self._model
        column = model.x0.new_tensor(list((self._defaults | values).values()))[:, None]
        return with_parameters(model, {"_tried": column, "varied": (*model.varied, "_tried")})

    def _losses(self, values: Values, abandoned: Event) -> np.ndarray:
        if driver := self._shared:
            model = self._model_with(values)
        else:
            method, model = with_values(self._method, values), self._model
            driver = Driver(
                method, model, self._problem.runtime.compile, self._problem.request.seed
            )
        losses = [self._block_losses(driver, model, block, abandoned) for block in self._blocks]
        self._advance(1)
        return np.concatenate(losses)

    def _block_losses(
        self, driver: Driver, model: Plant, block: Block, abandoned: Event
    ) -> np.ndarray:
        chunks, wiring = self._runs.chunks(block), Wiring(self._problem.plant, model)
        key = driver.begin(block._replace(first=_FIRST_KEY + block.first)).key
        state: Unstarted | Started = driver.begin(block, model)._replace(key=key)
        burn_in = first_scored_row(self._problem.plant.burn_in, wiring.outputs(chunks[0][0]))
        scorer = Scorer(self._accumulator, block, burn_in)
        for chunk, feed in chunks:
            if abandoned.is_set():
                raise CancelledError
            state, estimate, _, _ = driver.follow(state, feed)
            scorer.add(chunk, wiring.outputs(chunk), _errors_only(estimate), None)
        scores = scorer.finish().values
        for basis in BASES:
            own = {name: error for (metric, name), error in scores.items() if metric == basis}
            if errors := [own[name] for name in self._problem.rank or own if name in own]:
                logs = np.log(errors + _FLOOR * np.fmax.reduce(errors) + 1e-300)
                return Moments.of(logs.T).interval().value
        raise InputError(f"{self._method.name} estimates nothing that it could be tuned on.")


@dataclass(frozen=True)
class _Adjusted(Wrapper):
    """This filter runs `inner` with the values that its model carries for `paths`."""

    paths: tuple[str, ...]

    def start_seeded(self, model: Plant, y: Tensor, key: RandomKey) -> tuple[Any, Estimate]:
        return self._at(model).start_seeded(model, y, key)

    def step(self, model: Plant, state: Any, u: Tensor, y: Tensor) -> tuple[Any, Estimate]:
        return self._at(model).step(model, state, u, y)

    def _at(self, model: Plant) -> Filter:
        return with_values(self.inner, dict(zip(self.paths, vars(model)["_tried"], strict=True)))


class _Resized(Scenario):
    def truths(self, plant: Plant) -> dict[int, Plant]:
        return {row: _for_tuning(truth) for row, truth in super().truths(plant).items()}


def _for_tuning(plant: Plant) -> Plant:
    """Return `plant` for the tuning runs, which take a per-run parameter's values in turn."""
    values = {name: getattr(plant, name) for name in plant.varied}
    return with_parameters(
        plant, {n: v[..., torch.arange(RUNS) % v.shape[-1]] for n, v in values.items()}
    )


def _errors_only(estimate: Estimate) -> Estimate:
    """Leave out what takes long to score."""
    kept = estimate._replace(cov=None, innovation=None, diagnostics=None)
    return pytrees.map_tensors(Tensor.double, kept)
