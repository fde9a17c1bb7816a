"""The Cramér-Rao bound of a job, over the runs on which its filters are scored."""

from concurrent.futures import CancelledError
from dataclasses import replace
from functools import reduce
from threading import Event

from filterbench.bench.core.cores import spread
from filterbench.bench.core.progress import progress_bar
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.checks import check_filter
from filterbench.bench.engine.memory import within_memory
from filterbench.bench.jobs.problem import Problem
from filterbench.bench.scoring.bound import Bound
from filterbench.bench.scoring.bounding import BlockBounding, Bounding
from filterbench.filters.kalman.ekf import EKF

_MATRICES = 4  # that the bound holds for each row, where a filter holds one


def error_bound(problem: Problem) -> Bound | None:
    """Return the bound, if it was asked for. It simulates the job's runs again, with Jacobians."""
    request, plant, plan, runtime = problem.request, problem.plant, problem.plan, problem.runtime
    if request.bound is False:
        return None
    job = Bounding(request.bound, plant, request.scenario, plan.runs, plan.rows, runtime.compile)
    check_filter(EKF(), job.truth)  # which names the line where a Jacobian cannot be taken
    simulation = problem.simulation(tangents=True)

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

    whole = Plan.choose(
        len(plan.share), plan.rows, len(plant.states), EKF().footprint(plant), runtime
    )
    chunk_rows = max(whole.chunk_rows // _MATRICES, 1)
    own = replace(plan, block_size=whole.block_size, chunk_rows=chunk_rows)
    return within_memory(attempt, own, runtime.device)
