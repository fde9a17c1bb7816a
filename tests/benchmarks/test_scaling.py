"""How costs grow, on the device that FILTERBENCH_DEVICE names (the CPU unless it is set).

Figures are the engine's own `ns_per_step`, compiled wherever `compile=auto` would on a large job.
"""

import os
import subprocess
import sys

import numpy as np
import pytest

from filterbench.bench import compare
from filterbench.filters import EKF, UKF, EnKF, HybridPF
from filterbench.plants import Cstr, HeatedTank, Lorenz96, WilliamsOtto
from support import figures
from support.timing import PEAK_MB

DEVICE = os.environ.get("FILTERBENCH_DEVICE", "cpu")
reactors = pytest.mark.parametrize("plant", [Cstr(), WilliamsOtto()], ids=lambda plant: plant.name)


def pace(plant, method, runs, steps, **options):
    options = {"compile": True, "threads": 1, "latency": False, "device": DEVICE} | options
    results = compare(plant, method, runs=runs, steps=steps, **options)
    assert results.failures.empty
    return figures(results, method.name, "ns_per_step")[0]


@pytest.mark.parametrize("runs", [1, 16, 256, 4096, 100_000])
def test_runs(note, runs):
    steps = min(max(2_000_000 // runs, 20), 400)
    for mode, compile in ("compiled", True), ("eager", False):
        nanoseconds = pace(Cstr(), UKF(), runs, steps, compile=compile)
        note(f"UKF on cstr, {mode}, by runs", f"{runs:,}", nanoseconds)


@pytest.mark.parametrize("size", [10, 20, 40])
def test_states(note, size):
    plant = Lorenz96(size=size, burn_in=0, Q=0.01)
    for method in (EKF(), UKF(), EnKF()):
        nanoseconds = pace(plant, method, 64, 40, compile=False)
        note(f"{method.name} on lorenz96, eager, by states", str(size), nanoseconds)


@pytest.mark.parametrize("particles", [10**3, 10**4, 10**5, 10**6])
def test_particles(note, particles):
    nanoseconds = pace(HeatedTank(), HybridPF(particles), 1, 24) / particles
    note("a particle of one run of hybrid_pf", f"{particles:,}", nanoseconds)


@reactors
def test_precision(note, plant):
    for dtype in ("float64", "float32"):
        note(f"UKF on {plant.name}, by dtype", dtype, pace(plant, UKF(), 20_000, 50, dtype=dtype))


@reactors
@pytest.mark.skipif(DEVICE != "cpu", reason="threads are the CPU's")
def test_cores(note, plant):
    """Turn and turn about, since a shared machine's speed drifts."""
    paces = [[pace(plant, UKF(), 20_000, 100, threads=count) for count in (2, 1)] for _ in range(9)]
    for name, nanoseconds in zip(("two", "one"), np.median(paces, axis=0), strict=True):
        note(f"UKF on {plant.name}, by cores", name, nanoseconds)


@reactors
def test_a_cold_compile(note, plant, tmp_path):
    """Stepped by hand, so that it alone pays for loading the compiler and building its headers."""
    code = (
        "import time; from filterbench import bench, filters, plants; "
        f"plant = plants.{type(plant).__name__}(); "
        "record = bench.simulate(plant, runs=1024, steps=1); "
        f"stepper = bench.Stepper(plant, filters.UKF(), compile=True, device='{DEVICE}'); "
        "stepper.start(record.y[:, 0]); began = time.perf_counter(); "
        "stepper.step(record.u[:, 0], record.y[:, 1]); print(time.perf_counter() - began)"
    )
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    environment |= {"TORCHINDUCTOR_CACHE_DIR": str(tmp_path), "TMPDIR": str(tmp_path)}
    for state in ("cold", "cached"):
        seconds = float(subprocess.check_output([sys.executable, "-c", code], env=environment))
        note(f"compiling the UKF on {plant.name}, s", state, seconds)
        assert seconds > 0


def test_a_million_runs(note):
    code = (
        "import sys, time; from filterbench import bench, filters, plants; "
        "began = time.perf_counter(); "
        "table = bench.compare(plants.Cstr(), filters.UKF(), runs=int(sys.argv[1]), steps=100,"
        f" threads=1, latency=False, device='{DEVICE}').table; "
        "ukf = table.set_index('metric').value['ns_per_step'] * int(sys.argv[1]) / 1e7; "
        f"print(ukf, time.perf_counter() - began - ukf, {PEAK_MB})"
    )
    for runs in (100_000, 1_000_000):
        printed = subprocess.check_output([sys.executable, "-c", code, str(runs)])
        ukf, rest, megabytes = map(float, printed.split())
        note(f"{runs:,} runs of cstr, s", "the UKF", ukf)
        note(f"{runs:,} runs of cstr, s", "all else, compiles too", rest)
        note("peak MB", f"{runs:,} runs of cstr", megabytes)
        assert megabytes < 2000
