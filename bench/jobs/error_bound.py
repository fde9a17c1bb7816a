"""The Cramér-Rao bound of a job, over the runs on which its filters are scored."""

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
from filterbench.bench.engine.memory import within_memory
from filterbench.bench.scoring.bound import Bound
from filterbench.bench.scoring.bounding import BlockBounding, Bounding
from filterbench.filters.kalman.ekf import EKF
from filterbench.plants.plant import Plant

_MATRICES = 4  # that the bound holds for each row, where a filter holds one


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
