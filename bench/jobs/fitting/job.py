"""Fit a plant's parameters, noise levels and start to a log."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import torch

from filterbench.bench.compiler.runtime.restart import restartable
from filterbench.bench.core.progress import activity
from filterbench.bench.core.record import Record
from filterbench.bench.core.runtime import CompileMode, Runtime, Workload
from filterbench.bench.core.time_limit import cancellable
from filterbench.bench.data.batches import Batches
from filterbench.bench.engine.blocks import Plan
from filterbench.bench.engine.checks import allowing_for_noise, can_fit, check_filter, check_plant
from filterbench.bench.engine.memory import within_memory
from filterbench.bench.jobs.fitting import uncertainty
from filterbench.bench.jobs.fitting.choice import highest, rival_warnings
from filterbench.bench.jobs.fitting.likelihood import Likelihood, Totals, plan_starts
from filterbench.bench.jobs.fitting.search import TRIALS, search
from filterbench.bench.jobs.fitting.space import Space
from filterbench.bench.jobs.log_checks import check_on_log, integrates
from filterbench.bench.jobs.results import COLUMNS
from filterbench.bench.metrics.metric import ALL
from filterbench.bench.scoring.statistics import chi_square_interval
from filterbench.filters import KF, UKF, Filter
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.plants.checks import as_count, as_flag
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

MAX_STARTS, MAX_UNKNOWNS = 4096, 200
_USUAL_ROUNDS = 30
_SLOW_ROUND = 20.0  # seconds; a search takes tens of rounds


@dataclass(frozen=True, repr=False)
class Fit:
    """What `fit` found. `plant` is the one given, with the fitted values."""

    plant: Plant
    parameters: pd.DataFrame
    """By name: `value`, `standard_error`, `ci_low`, `ci_high` (95%) and `initial`."""
    table: pd.DataFrame
    """In the columns of `results.csv`: `parameter`, `standard_error`, `loglik` and `nis`."""
    warnings: list[str]

    def __repr__(self) -> str:
        scores = self.table.set_index("metric")["value"]
        return (
            f"{self.parameters.to_string(float_format='{:.5g}'.format)}\n"
            f"Log-likelihood {scores['loglik']:.3f}, NIS {scores['nis']:.3f}."
        )


@activity("fitting")
@cancellable()
@restartable
def fit(
    plant: Plant,
    record: Record,
    *,
    filter: Filter | None = None,
    free: Sequence[str] | None = None,
    bounds: Mapping[str, Any] | None = None,
    starts: int = 16,
    iterations: int = 200,
    strict: bool = False,
    seed: int = 0,
    device: str | torch.device = "auto",
    threads: int | None = None,
    compile: CompileMode = "auto",
) -> Fit:
    """Maximise the likelihood that `filter` gives `record`, in float64. Warnings are also logged.

    `filter` is the KF on a linear plant and otherwise the UKF, unless given. `free` names whole
    settings (`k1`, `Q`, `x0`) or single entries (`Q.level`, `A.1.2`), and defaults to the plant's
    `uncertain` with `Q`, `R` and `x0`. `bounds` maps such names to `(low, high)`, where either may
    be None. The first of the `starts` is the plant as it is. The highest optimum is returned,
    with a warning, unless `strict`, if the log cannot tell it from the first start's.
    """
    runtime = Runtime.choose(device, "float64", threads, compile)
    starts, iterations = as_count("fit.starts", starts), as_count("fit.iterations", iterations)
    check_plant(plant)
    method = _method(filter, plant)
    batches = Batches.of(record, plant)
    unmeasured = compress(plant.outputs, batches.record.y.isnan().flatten(0, 1).all(0))
    space = Space(plant, free, bounds, list(unmeasured))
    _check_size(plant, batches.record, len(space.unknowns), starts)
    strict, seed = as_flag("fit.strict", strict), as_count("seed", seed, 0)
    check_plant(space.varied(space.origin[None]))
    runtime = allowing_for_noise(runtime, plant)
    is_integrated_well = check_on_log(plant, [method], runtime.dtype, plant, batches)
    points = starts * (2 * len(space.unknowns) + 1)  # each is a run, in every round
    rows = len(batches.record.y) * batches.rows * min(iterations, _USUAL_ROUNDS)
    workload = Workload(points, rows, method.footprint(plant))
    runtime = runtime.sized_for(workload, f"the fit of {plant.name}")

    def attempt(plan: Plan) -> Fit:
        likelihood = Likelihood(plant, method, batches, space, plan, runtime)
        _warn_if_slow(likelihood, space, plan)
        optima = search(likelihood, space, starts, seed, iterations, f"fit {plant.name}")
        if not np.isfinite(optima.loglik).any():
            raise InputError(
                f"{method.name} diverged on this log from all {starts} starts. Check the columns "
                "and their units, and give the plant values nearer the truth, or fit.bounds."
            )
        best = highest(optima)
        remarks = [] if strict else rival_warnings(likelihood, optima, best)
        if optima.climbing[best]:
            remarks.append(f"The fit was still improving at fit.iterations={iterations}. Raise it.")
        return _conclude(likelihood, space, batches, method, optima.points[best], remarks)

    plan = plan_starts(plant, method, batches, space, starts, runtime)
    with runtime.active():
        found = within_memory(attempt, plan, runtime.device, "start")
    if is_integrated_well:  # the fit may have made the plant stiff
        integrates(found.plant, plant, batches)
    for warning in found.warnings:
        log.warning("%s", warning)
    return found


def _conclude(
    likelihood: Likelihood,
    space: Space,
    batches: Batches,
    method: Filter,
    point: np.ndarray,
    remarks: list[str],
) -> Fit:
    information = likelihood.derivatives(point[None]).information[0]
    point = np.where(information.diagonal() == 0, space.origin, point)
    plant = space.plant_at(point)
    totals = likelihood.totals(point[None], batches.burn_ins(plant))
    if not totals.dof[0]:
        raise InputError(f"{plant.name} has no noise, and so no likelihood. Set plant.R above 0.")
    parameters, warnings = uncertainty.assess(space, point, information)
    if space.held:
        warnings.append(f"Left as given, for want of any reading: {', '.join(space.held)}.")
    table = _table(plant, method, parameters, totals, runs=len(batches.record.y))
    return Fit(plant, parameters, table, warnings + remarks)


def _warn_if_slow(likelihood: Likelihood, space: Space, plan: Plan) -> None:
    if (seconds := likelihood.seconds_for(plan.runs, plan.runs * TRIALS)) > _SLOW_ROUND:
        sizes = Counter(unknown.setting for unknown in space.unknowns)
        log.warning(
            "This fit is slow: a round takes about %.1f min, and it may need dozens. Time grows "
            "with the %d starts (fit.starts), the %d unknowns (fit.free: %s) and the %d rows "
            "(log.last_row). Cut any of them.",
            *(seconds / 60, plan.runs, len(space.unknowns)),
            *(", ".join(f"{count} in {name}" for name, count in sizes.items()), plan.rows),
        )


def _method(method: Filter | None, plant: Plant) -> GaussianFilter:
    if method is None:
        method = UKF() if plant.linear_form() is None else KF()
    check_filter(method, plant)
    if not can_fit(method, plant):
        raise InputError(f"fit needs a Kalman filter such as ekf or ukf, not {method.name}.")
    return method


def _check_size(plant: Plant, record: Record, unknowns: int, starts: int) -> None:
    if plant.varied:
        raise InputError(f"fit needs one value of {plant.varied[0]}, not one for each run.")
    if starts > MAX_STARTS:
        raise InputError(f"fit.starts={starts} is past the limit of {MAX_STARTS}.")
    if unknowns > MAX_UNKNOWNS:
        raise InputError(f"fit.free has {unknowns} unknowns, past the limit of {MAX_UNKNOWNS}.")
    if (measured := int(record.y[:, plant.burn_in :].isfinite().sum())) <= unknowns:
        raise InputError(
            f"{measured} measurements cannot fix {unknowns} unknowns. Name fewer in fit.free."
        )


def _table(
    plant: Plant, method: Filter, parameters: pd.DataFrame, totals: Totals, runs: int
) -> pd.DataFrame:
    loglik, squared, dof = (total[0] for total in totals)
    estimates = parameters[["value", "ci_low", "ci_high"]].itertuples()
    errors = parameters["standard_error"].items()
    figures = [
        *(("parameter", *estimate) for estimate in estimates),
        *(("standard_error", name, error, np.nan, np.nan) for name, error in errors),
        ("loglik", ALL, loglik / runs, np.nan, np.nan),
        ("nis", ALL, *chi_square_interval(squared / dof, dof)),
    ]
    rows = [(plant.name, "nominal", method.name, *figure, runs, 0) for figure in figures]
    return pd.DataFrame(rows, columns=COLUMNS)
