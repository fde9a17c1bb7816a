"""What a job needs before its filters run, to make a fair contest of it."""

from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import reduce
from threading import Event
from typing import Any

from filterbench.bench.core.cores import spread
from filterbench.bench.core.progress import progress_bar
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.data.simulation import Simulation
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.checks import check_filter
from filterbench.bench.engine.checks.trial import first_run
from filterbench.bench.engine.memory import within_memory
from filterbench.bench.scoring.bound import Bound
from filterbench.bench.scoring.bounding import BlockBounding, Bounding
from filterbench.filters.kalman.ekf import EKF
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.plant import Plant

OF_INTEREST = "of_interest"

_MATRICES = 4  # that the bound holds for each row, where a filter holds one


def ranked_names(rank: Any, plant: Plant, model: Plant) -> tuple[str, ...]:
    """Return the quantities that decide which filter is best. With none, all of them do."""
    if rank is None:
        return ()
    names = [rank] if isinstance(rank, str) else rank
    if not (isinstance(names, list | tuple) and names):
        raise InputError(f"rank must be a list of names, or {OF_INTEREST}, not {rank!r}.")
    scored = [name for name in _quantities(plant) if name in _quantities(model)]
    known = dict.fromkeys([*scored, *model.outputs])
    if list(names) == [OF_INTEREST] and OF_INTEREST not in known:
        if not (names := model.of_interest or plant.of_interest):
            raise InputError(
                f"{plant.name} names nothing as {OF_INTEREST}. Rank by some of: {', '.join(known)}."
            )
        names = [name for name in names if name in scored] or names
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown_name("quantity in rank:", name, known)
    if not (set(names) <= set(scored) or set(names) <= set(model.outputs)):
        raise InputError(f"rank must name only states or only outputs, not {', '.join(names)}.")
    return tuple(dict.fromkeys(names))


def error_bound(
    asked: Any,
    plant: Plant,
    scenario: Scenario,
    seed: int,
    noise: str,
    plan: Plan,
    runtime: Runtime,
) -> Bound:
    """Simulate the job's runs once more, with the truth's Jacobians."""
    job = Bounding(asked, plant, scenario, plan.runs, plan.rows, runtime.compile)
    check_filter(EKF(), job.truth)  # which names the line where a Jacobian cannot be taken
    simulation = Simulation(plant, scenario, seed, plan, runtime, noise=noise, tangents=True)

    def attempt(plan: Plan) -> Bound:
        def follow(block: Block, abandoned: Event) -> Bound:
            bounding = BlockBounding(job, block, runtime.device)
            for chunk in simulation.chunks(block, plan.chunk_rows):
                if abandoned.is_set():
                    raise CancelledError
                bounding.add(chunk)
                advance(block.wanted * len(chunk.time))
            return bounding.finish()

        cores = runtime.threads if runtime.device.type == "cpu" else 1
        with runtime.active(), progress_bar("bound", len(plan.share) * plan.rows) as advance:
            return reduce(Bound.merge, spread(follow, plan.blocks(), cores))

    whole = Plan.choose(len(plan.share), plan.rows, *_sizes(plant), runtime)
    chunk_rows = max(whole.chunk_rows // _MATRICES, 1)
    own = replace(plan, block_size=whole.block_size, chunk_rows=chunk_rows)
    return within_memory(attempt, own, runtime.device)


def _sizes(plant: Plant) -> tuple[int, int]:
    return len(plant.states), EKF().footprint(plant)


def _quantities(plant: Plant) -> Sequence[str]:
    plant = first_run(plant)
    return list(plant.quantities(plant.x0[:, None, None]))
