"""Compare whole jobs on a device's kernels with eager torch on the CPU, and time them."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from logging.handlers import BufferingHandler
from typing import Any, NamedTuple

import numpy as np
import torch

from filterbench.bench import compiler
from filterbench.bench.api.jobs import compare
from filterbench.bench.api.results import Results
from filterbench.bench.compiler.runtime.scan import DISAGREEMENT
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.checks.trial import RUNS, on_trial, some_inputs
from filterbench.bench.training import train
from filterbench.filters.filter import Filter
from filterbench.filters.numerics import random
from filterbench.plants.checks import as_count
from filterbench.plants.numerics import pytrees
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant

# None fills whole blocks of threads, and the last is enough for scoring to be a kernel too.
_RUNS = (100, 2000, 50_000)
_STEPS = 20
_MOST_NUMBERS = {"cpu": 10**7, "cuda": 10**9}  # in play at once. A wider job would take too long
_TOLERANCES = {"float64": 1e-6, "float32": 1e-2}
_FLOAT32_DRAWS = 1e-4  # the tolerance for a filter whose random numbers are float32
_SURE_TO_PART = 1e6  # numbers over a run's steps, among which round-off picks another particle


class Finding(NamedTuple):
    plant: str
    filter: str
    dtype: str
    runs: int
    engine: str  # `kernel` or `torch`
    processor: str
    ns_per_step: float
    difference: float  # of a run's RMSE, over the mean RMSE
    tolerance: float
    agrees: bool
    remark: str


def check_device(
    plant: Plant,
    filters: Mapping[str, Filter],
    runtime: Runtime,
    runs: int | None = None,
    steps: int | None = None,
    seed: int = 0,
) -> Iterator[Finding]:
    """Yield a finding for each filter, precision and number of runs."""
    sizes = _RUNS if runs is None else (as_count("runs", runs),)
    steps = plant.burn_in + _STEPS if steps is None else steps
    most = _MOST_NUMBERS[runtime.device.type]
    for name, method in filters.items():
        footprint = method.footprint(plant.assumed_model())
        for dtype in _TOLERANCES:
            job = partial(
                compare, plant, {name: method}, steps=steps, seed=seed, dtype=dtype, latency=False
            )
            expected = job(runs=min(sizes[0], _RUNS[0]), device="cpu", compile=False)
            is_random = _draws_numbers(method, plant)
            for size in (size for size in sizes if size == sizes[0] or size * footprint <= most):
                with _compiler_warnings() as warnings:
                    found = job(
                        runs=size, device=runtime.device, threads=runtime.threads, compile=True
                    )
                yield _finding(name, is_random, footprint * steps, expected, found, warnings)


def _draws_numbers(method: Filter, plant: Plant) -> bool:
    """A step is pure, so a filter is random only if its key leaves a mark on its first state."""
    method = train(plant, method, device="cpu", compile=False).to("cpu", torch.float64)
    model = on_trial(plant.assumed_model())
    y = model.observe(with_run_axis(model.x0, 1).expand(-1, RUNS), some_inputs(model))
    first, second = (
        pytrees.tensors(method.start_seeded(model, y, random.keys(seed, torch.arange(RUNS)))[0])
        for seed in (0, 1)
    )
    pairs = zip(first, second, strict=True)
    return not all(torch.equal(a.nan_to_num(), b.nan_to_num()) for a, b in pairs)


def _finding(
    name: str,
    is_random: bool,
    numbers: int,
    expected: Results,
    found: Results,
    warnings: list[logging.LogRecord],
) -> Finding:
    setup, figures = found.setup, found.table.set_index("metric")
    precision = "float32" if setup.float32 else setup.dtype
    tolerance = max(_TOLERANCES[precision], _FLOAT32_DRAWS * is_random)
    if is_random and numbers > _SURE_TO_PART:
        tolerance = _TOLERANCES["float32"]
    difference = _difference(expected.samples[name], found.samples[name], is_random)
    # A job drops a kernel that fails its own check, so its figures agree though the kernel did not.
    remark = " ".join(warning.getMessage() for warning in warnings)
    return Finding(
        plant=found.plant.name,
        filter=name,
        dtype=setup.dtype,
        runs=int(figures["runs"].iloc[0]),
        engine="kernel" if name in setup.compiled else "torch",
        processor=setup.processor,
        ns_per_step=float(figures["value"]["ns_per_step"]),
        difference=difference,
        tolerance=tolerance,
        agrees=difference <= tolerance and DISAGREEMENT not in remark,
        remark=remark,
    )


def _difference(
    expected: Mapping[Any, np.ndarray], found: Mapping[Any, np.ndarray], is_random: bool
) -> float:
    """Return the worst run's, or infinity if no run can be compared.

    In a random filter round-off may pick another particle, so there it is the median run's.
    """
    gaps = []
    for key, ours in expected.items():
        if key[0] in ("rmse", "prediction_rmse") and np.isfinite(ours).any():
            theirs = found[key][: len(ours)]
            gap = np.abs(theirs - ours) / max(np.nanmean(ours), np.finfo(float).tiny)
            gap = np.nan_to_num(gap, nan=np.inf, posinf=np.inf)[
                ~(np.isnan(ours) & np.isnan(theirs))
            ]
            gaps.append(np.median(gap) if is_random else gap.max())
    return float(max(gaps, default=np.inf))


@contextmanager
def _compiler_warnings() -> Iterator[list[logging.LogRecord]]:
    """Collect the compiler's warnings, which also cover the kernels that no result names."""
    logger, handler = logging.getLogger(compiler.__name__), BufferingHandler(capacity=10**6)
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
