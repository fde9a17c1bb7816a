"""How costs grow, on the device that FILTERBENCH_DEVICE names (the CPU unless it is set).

Figures are a job's own `ns_per_step`.
"""

import os

import pytest

from filterbench.bench import compare
from filterbench.filters import EKF, UKF, EnKF, HybridPF
from filterbench.plants import Cstr, HeatedTank, Lorenz96, WilliamsOtto
from support import figures

DEVICE = os.environ.get("FILTERBENCH_DEVICE", "cpu")
MOST_RMSE = {"cstr": 0.004, "williams_otto": 0.001, "heated_tank": 0.35, "lorenz96": 0.6}
reactors = pytest.mark.parametrize("plant", [Cstr(), WilliamsOtto()], ids=lambda plant: plant.name)


def pace(plant, method, runs, steps, **options):
    options = {"compile": True, "threads": 1, "latency": False, "device": DEVICE} | options
    results = compare(plant, method, runs=runs, steps=steps, **options)
    assert results.failures.empty
    # The first state's error, which open loop or a wrong filter would far exceed.
    assert figures(results, method.name, "rmse")[0] < MOST_RMSE[plant.name]
    return figures(results, method.name, "ns_per_step")[0]


@pytest.mark.parametrize("runs", [1, 16, 256, 4096])
def test_runs(note, runs):
    steps = min(max(400_000 // runs, 20), 400)
    for mode, compile in ("kernel", True), ("torch", False):
        nanoseconds = pace(Cstr(), UKF(), runs, steps, compile=compile)
        note(f"UKF on cstr, {mode}, by runs", f"{runs:,}", nanoseconds)


@pytest.mark.parametrize("size", [10, 20, 40])
def test_states(note, size):
    plant = Lorenz96(size=size, burn_in=0, Q=0.01)
    for method in (EKF(), UKF(), EnKF()):
        nanoseconds = pace(plant, method, 64, 40)
        note(f"{method.name} on lorenz96, by states", str(size), nanoseconds)


@pytest.mark.parametrize("particles", [10**3, 10**4, 10**5, 10**6])
def test_particles(note, particles):
    nanoseconds = pace(HeatedTank(), HybridPF(particles), 1, 24) / particles
    note("a particle of one run of hybrid_pf", f"{particles:,}", nanoseconds)


@reactors
def test_precision(note, plant):
    for dtype in ("float64", "float32"):
        note(f"UKF on {plant.name}, by dtype", dtype, pace(plant, UKF(), 20_000, 50, dtype=dtype))
