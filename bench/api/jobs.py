"""The three things to do with a plant: compare filters on it, filter its log, or simulate it."""

import dataclasses
import functools
import logging
import time
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import torch

from filterbench.bench.api.results import Results
from filterbench.bench.compiler.runtime.restart import restartable
from filterbench.bench.core.progress import activity
from filterbench.bench.core.record import Record
from filterbench.bench.core.runtime import CompileMode, Runtime, Workload
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.core.time_limit import cancellable
from filterbench.bench.data.batches import Batches
from filterbench.bench.data.simulation import Simulation
from filterbench.bench.engine.blocks import Plan
from filterbench.bench.engine.checks import (
    allowing_for_noise,
    check_model,
    check_parameters,
    check_plant,
)
from filterbench.bench.engine.smoothing import smoothable
from filterbench.bench.jobs.error_bound import error_bound
from filterbench.bench.jobs.log_checks import check_on_log
from filterbench.bench.jobs.loop import Experiment, run_experiment
from filterbench.bench.jobs.problem import Filters, Problem
from filterbench.bench.jobs.request import JobRequest
from filterbench.bench.jobs.results import RawResults
from filterbench.bench.jobs.tuning import tune_filters
from filterbench.bench.store.origin import Call
from filterbench.filters.filter import Filter
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

MAX_RUN_STEPS = 1e12
MAX_RECORD_VALUES = 2.5e8
_KEPT_RUNS, _KEPT_ROWS = 3, 20_000


@activity("preparing the job")
@cancellable()
@restartable
def compare(
    plant: Plant,
    filters: Filters,
    *,
    scenario: Scenario | str | None = None,
    runs: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    device: str | torch.device = "auto",
    dtype: str | torch.dtype = "float64",
    threads: int | None = None,
    compile: CompileMode = "auto",
    latency: bool = True,
    shard: tuple[int, int] = (0, 1),
    noise: str = "host",
    tune: bool | Sequence[str] = False,
    bound: bool | Literal["along_truth"] = False,
    rank: str | Sequence[str] | None = None,
) -> Results:
    """Simulate `plant`, run every filter over the same data, and score and time them.

    `filters` may be a mapping, to name them. `scenario` may be the name of a built-in one.
    `runs` and `steps` default to the plant's own.
    `latency=False` skips timing a single run, which needs a kernel of its own.
    `shard=(index, count)` does only that share of the runs.
    `noise="device"` draws the simulation's noise inside its kernel, which gives other data.
    `tune` first chooses each filter's settings, or those that it names, on other runs.
    `bound` adds the Cramér-Rao bound. `rank` names the quantities that decide which filter is
    best, or is "of_interest" for the plant's own choice.
    """
    scenario = as_scenario(scenario, plant)
    request = JobRequest(
        scenario, seed, latency, rank, shard=shard, noise=noise, tune=tune, bound=bound
    )
    runtime = Runtime.choose(device, dtype, threads, compile)
    runs, rows = _size(plant, scenario, runs, steps)
    problem = Problem.resolve(request, plant, filters, runs, rows, runtime)
    check_model(problem.model, problem.filters.values(), runtime.dtype)
    runtime = allowing_for_noise(problem.runtime, *scenario.truths(plant).values(), problem.model)
    problem = dataclasses.replace(problem, runtime=runtime)
    simulation = problem.simulation()
    least_error = error_bound(problem)
    problem, tuned = tune_filters(problem)
    keep = min(len(problem.plan.share), _KEPT_RUNS), min(rows, _KEPT_ROWS)
    job = Experiment(problem, simulation.chunks, keep, bound=least_error, tuned=tuned)
    began = time.perf_counter()
    results = run_experiment(job)
    if runtime.device.type == "cuda":
        _warn_of_host_noise(simulation.seconds_on_host, time.perf_counter() - began)
    return Results(**vars(results), _call=Call.of(problem))


@activity("preparing the job")
@cancellable()
@restartable
def estimate(
    plant: Plant,
    filters: Filters,
    record: Record,
    *,
    smooth: bool = False,
    scenario: Scenario | str | None = None,
    seed: int = 0,
    device: str | torch.device = "auto",
    dtype: str | torch.dtype = "float64",
    threads: int | None = None,
    compile: CompileMode = "auto",
    latency: bool = True,
    rank: str | Sequence[str] | None = None,
) -> Results:
    """Run filters over `record`, keeping every estimate. Of `scenario`, only `model` applies.

    With `smooth`, the Kalman family's states and their scores rest on the whole record.
    Predictions, likelihood and NIS stay causal. `seed` is for filters that draw random numbers.
    """
    request = JobRequest(as_scenario(scenario, plant), seed, latency, rank, smooth=smooth)
    runtime = Runtime.choose(device, dtype, threads, compile)
    check_plant(plant)
    batches = Batches.of(record, plant)
    runs, rows = len(batches.record.y), batches.rows
    problem = Problem.resolve(request, plant, filters, runs, rows, runtime)
    model, plan = problem.model, problem.plan
    runtime = allowing_for_noise(problem.runtime, model)
    check_on_log(model, problem.filters.values(), runtime.dtype, plant, batches)
    if not batches.move_together:
        plan = dataclasses.replace(plan, block_size=1)
    problem = dataclasses.replace(problem, plan=plan, runtime=runtime)
    replay = functools.partial(batches.chunks, plant.to(runtime.device, torch.float64))
    smoothed = smoothable(problem.filters, model) if request.smooth else ()
    job = Experiment(problem, replay, (runs, rows), smoothed, batches.burn_ins(plant))
    results = _in_own_rows(run_experiment(job), batches, problem.filters)
    return Results(**vars(results), _call=Call.of(problem))


@activity("simulating")
@cancellable()
@restartable
def simulate(
    plant: Plant,
    *,
    scenario: Scenario | str | None = None,
    runs: int = 1,
    steps: int | None = None,
    seed: int = 0,
    device: str | torch.device = "auto",
    compile: CompileMode = "auto",
    noise: str = "host",
) -> Record:
    """Return the very data on which `compare` scores its first `runs` runs."""
    runtime = Runtime.choose(device, compile=compile)
    scenario = as_scenario(scenario, plant)
    runs, rows = _size(plant, scenario, runs, steps)
    runtime = allowing_for_noise(runtime, *scenario.truths(plant).values())
    channels = len(plant.states + plant.inputs + plant.outputs)
    if runs * rows * channels > MAX_RECORD_VALUES:
        raise InputError(
            f"runs={runs} and steps={rows - 1} make a record of {runs * rows * channels:.3g} "
            f"values, past the limit of {MAX_RECORD_VALUES:g}."
        )
    runtime = runtime.sized_for(Workload(runs, rows, channels), plant.name)
    runtime = runtime.eager_if_small(Workload(runs, rows, len(plant.states)))
    plan = Plan.choose(runs, rows, len(plant.states), len(plant.states), runtime)
    seed = as_count("seed", seed, 0)
    simulation = Simulation(plant, scenario, seed, plan, runtime, noise=noise)
    with runtime.active():
        parts = simulation.records()
    u, y, x = (torch.cat([getattr(part, name) for part in parts])[:runs] for name in "uyx")
    mode = torch.cat([part.mode for part in parts])[:runs] if plant.modes else None
    return Record(y=y, u=u, x=x, time=parts[0].time, mode=mode)


def _in_own_rows(
    results: RawResults, batches: Batches, filters: Mapping[str, Filter]
) -> RawResults:
    """Drop the rows that were put into a log's gaps."""
    record, failures = batches.record, results.failures
    steps = list(map(batches.own_row, failures["run"], failures["step"]))
    return dataclasses.replace(
        results,
        record=record,
        traces=pytrees.map_tensors(batches.in_own_rows, results.traces),
        failures=failures.assign(step=np.array(steps, int)),
        setup=results.setup._replace(steps=record.y.shape[1] - 1),
        _from_log=True,
        _filters=filters,
        _batches=batches,
    )


def _warn_of_host_noise(drawing: float, in_all: float) -> None:
    if drawing > max(1, in_all / 4):
        log.warning(
            "The GPU waited for %.0f of %.0f s while the CPU drew noise. With noise=device it "
            "draws its own, which gives other data for the same seed.",
            *(drawing, in_all),
        )


def as_scenario(given: Scenario | str | None, plant: Plant) -> Scenario:
    """Return the scenario that was given, the built-in one of that name, or the nominal one."""
    if isinstance(given, str):
        from filterbench.bench.core import builders  # which loads a YAML reader

        check_plant(plant)
        return builders.scenario(builders.builtin("scenario", given), plant)
    if not isinstance(given, Scenario | None):
        raise InputError(
            f"Expected a Scenario such as Scenario(dropout=0.1), or a name, not {given!r}."
        )
    return given or Scenario()


def _size(plant: Plant, scenario: Scenario, runs: int | None, steps: int | None) -> tuple[int, int]:
    """Check the plant, and return the runs and rows to simulate."""
    check_plant(plant)
    plant = scenario.truths(plant)[0]
    check_plant(plant)
    check_parameters(plant, {*scenario.truth}.union(*(fault.changes for fault in scenario.faults)))
    runs = as_count("runs", plant.runs if runs is None else runs)
    steps = as_count("steps", plant.steps if steps is None else steps)
    if runs * steps > MAX_RUN_STEPS:
        raise InputError(
            f"runs={runs} times steps={steps} is past the limit of {MAX_RUN_STEPS:g} run-steps."
        )
    return runs, steps + 1
