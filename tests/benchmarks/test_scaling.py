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


def test_runs(note):
    full = pace(Cstr(), UKF(), 4096, 100)
    for row, compile in ("As a kernel", True), ("On torch", False):
        for runs in (1, 16, 256, 4096):
            is_full = compile and runs == 4096
            nanoseconds = full if is_full else pace(Cstr(), UKF(), runs, 100, compile=compile)
            note("runs", row, f"{runs:,}", nanoseconds / full)


@pytest.mark.parametrize("size", [10, 20, 40, 80, 160])
def test_states(note, size):
    plant = Lorenz96(size=size, burn_in=0, Q=0.01)
    for method in (EKF(), UKF(), EnKF())[: 2 if size > 40 else 3]:  # too few members beyond that
        note("states", f"`{method.name}`", str(size), pace(plant, method, 8, 40) / 1000)


def test_particles(note):
    counts = 10**3, 10**4, 10**5, 10**6
    each = [pace(HeatedTank(), HybridPF(count), 1, 24) / count for count in counts]
    for count, nanoseconds in zip(counts, each, strict=True):
        note("particle_counts", "Time for each particle", f"{count:,}", nanoseconds / each[0])


def test_particles_over_a_few_runs(note):
    def cost(count):
        return min(pace(HeatedTank(), HybridPF(count), 8, 24) for _ in range(3)) / count

    usual = cost(10_000)
    for count in (50_000, 100_000):
        row = f"A particle of {count:,} over one of 10,000, with 8 runs: at most 1.3"
        note("targets", row, "Ratio", cost(count) / usual)


@reactors
def test_precision(note, plant):
    single, double = (pace(plant, UKF(), 8192, 50, dtype=each) for each in ("float32", "float64"))
    note("ratios", "The UKF in float32 over float64", plant.name, single / double)
