"""Refuse a job that cannot fit in memory, and warn of one that may not, or that will take hours."""

import logging
from collections.abc import Mapping

import torch

from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.blocks import Plan
from filterbench.bench.engine.checks.trial import is_ours
from filterbench.filters.filter import Filter
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.filters.kalman.sigma_point_filter import SigmaPointFilter
from filterbench.filters.sampling.enkf import EnKF
from filterbench.filters.sampling.pf import PF
from filterbench.plants import memory
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

MAX_FOOTPRINT = 5e8

# Copies of its footprint that a filter holds at a job's peak. With millions of particles or members
# that was 12.7 to 17.8 in float64, on plants of 1 to 40 states, and no fewer in float32.
_LEAST_COPIES, _USUAL_COPIES = 11, 16
# In a second, on a core that is faster than most: numbers of a footprint, and operations on
# matrices. Propagating and updating a covariance take 4 n³ of those or more.
_NUMBERS, _OPERATIONS = 5e8, 5e10
_SUBSTEP = 16  # operations or more, for each state of each point that is integrated
_HOUR = 3600
_ADVICE = "Use fewer particles, members or states."


def check_footprint(name: str, method: Filter, model: Plant, dtype: torch.dtype | None) -> None:
    """Refuse a filter of which even one run is too large. `dtype` is None on a GPU."""
    if (footprint := method.footprint(model)) > MAX_FOOTPRINT:
        raise InputError(
            f"One run of {name} would hold {footprint:.3g} numbers, "
            f"past the limit of {MAX_FOOTPRINT:g}."
        )
    if dtype is not None:
        memory.check_fits(
            f"One run of {name}", _least_numbers(method, model) * dtype.itemsize, _ADVICE
        )


def check_size(filters: Mapping[str, Filter], model: Plant, plan: Plan, runtime: Runtime) -> None:
    """A GPU needs no guess at its memory, since running out of it is an error to recover from."""
    is_cpu = runtime.device.type == "cpu"
    for name, method in filters.items():
        check_footprint(name, method, model, runtime.dtype if is_cpu else None)
    if is_cpu:
        cores = min(runtime.threads, len(plan.share[:: plan.block_size]))
        _warn_of_memory(filters, model, plan.block_size * runtime.dtype.itemsize, cores)
        _warn_of_time(filters, model, plan, cores)


def _least_numbers(method: Filter, model: Plant) -> int:
    """A footprint is rough and may overstate, so only what a filter surely holds counts here."""
    if isinstance(method, PF):
        return _LEAST_COPIES * PF.footprint(method, model)
    if isinstance(method, EnKF):
        return _LEAST_COPIES * EnKF.footprint(method, model)
    if isinstance(method, GaussianFilter) and is_ours(method):
        return _LEAST_COPIES * len(model.states) ** 2
    return 0


def _warn_of_memory(filters: Mapping[str, Filter], model: Plant, width: int, cores: int) -> None:
    """`width` is the bytes that one number takes over a block's runs."""
    name = max(filters, key=lambda name: filters[name].footprint(model))
    footprint = filters[name].footprint(model)
    if footprint * width < memory.SURELY_FITS / _USUAL_COPIES:
        return
    if (usual := _USUAL_COPIES * footprint * width * cores) > (limit := memory.memory_limit()):
        log.warning(
            "%s may need about %s of memory, and this process can have %s. %s%s",
            *(name, memory.gigabytes(usual), memory.gigabytes(limit), _ADVICE),
            f" Each of the {cores} threads holds runs of its own, so try threads=1." * (cores > 1),
        )


def _warn_of_time(filters: Mapping[str, Filter], model: Plant, plan: Plan, cores: int) -> None:
    seconds = {name: _least_seconds(method, model) for name, method in filters.items()}
    hours = sum(seconds.values()) * len(plan.share) * plan.rows / cores / _HOUR
    if hours >= 1:
        log.warning(
            "This job will take hours: probably over %s, for %s runs of %s rows. Its dearest "
            "filter is %s. Try fewer runs or steps first.",
            *(f"{int(hours):,}", f"{len(plan.share):,}", f"{plan.rows:,}"),
            max(seconds, key=seconds.__getitem__),
        )


def _least_seconds(method: Filter, model: Plant) -> float:
    """Return the least time that a step of one run can take."""
    operations = 4 * len(model.states) ** 3 * isinstance(method, GaussianFilter)
    if isinstance(method, SigmaPointFilter | PF | EnKF) and isinstance(model, ContinuousPlant):
        operations += _SUBSTEP * model.substeps * method.footprint(model)
    return method.footprint(model) / _NUMBERS + operations / _OPERATIONS
