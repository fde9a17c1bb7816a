"""The EKF and the UKF on large plants, beside C++ and JAX by hand. One core, float64."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

from filterbench.filters import EKF, UKF
from filterbench.plants import DistillationColumn, Lorenz96
from support import peers
from support.timing import PEAK_MB, Steps, in_turns, rmse

pytestmark = pytest.mark.usefixtures("one_core")
PLANTS = [DistillationColumn(measured_at_start=False), Lorenz96(Q=0.01, burn_in=0)]
RUNS, STEPS = 4, 100
JOB = f"""
import sys
from filterbench import bench, filters, plants
method, runs = getattr(filters, sys.argv[1])(), int(sys.argv[2])
results = bench.compare(plants.DistillationColumn(), method, runs=runs, steps=20, threads=1)
assert results.setup.compiled
print(results.table.set_index("metric").value["compile_s"], {PEAK_MB})
"""


def yardstick(plant, method):
    """FILTERBENCH_LARGE_YARDSTICK names a program that prints: plant, filter, ns a step."""
    printed = subprocess.check_output([os.environ["FILTERBENCH_LARGE_YARDSTICK"]], text=True)
    return float(printed.partition(f"{plant.name} {method.name} ")[2].split()[0])


def jax_timer(plant, method, steps):
    run = peers.jax_large_filter(plant, method.name)
    signals, record = (steps.record.u.numpy(), steps.record.y.numpy()), steps.record
    np.testing.assert_allclose(rmse(record, run(*signals)), rmse(record, steps()), rtol=1e-4)

    def timer():
        began = time.perf_counter()
        run(*signals).block_until_ready()
        return 1e9 * (time.perf_counter() - began) / steps.units

    return timer


@pytest.mark.parametrize("plant", PLANTS, ids=lambda plant: plant.name)
@pytest.mark.parametrize("method", [EKF(), UKF()], ids=lambda method: method.name)
def test_a_step(plant, method, note):
    pytest.importorskip("jax")
    batch, alone = Steps(plant, method, RUNS, STEPS), Steps(plant, method, 1, STEPS)
    assert batch.compiled
    assert alone.compiled
    timers = {
        "In a batch": lambda: min(
            batch.nanoseconds() for _ in range(4)
        ),  # as the C++ takes its best
        "One run": lambda: min(alone.nanoseconds() for _ in range(4)),
        "JAX by hand": jax_timer(plant, method, batch),
    }
    if "FILTERBENCH_LARGE_YARDSTICK" in os.environ:
        timers["C++ by hand"] = lambda: yardstick(plant, method)
    least, row = in_turns(timers, 2), f"`{method.name}` on `{plant.name}`"
    for column, nanoseconds in least.items():
        note("large", row, column, nanoseconds / 1000)
    if "C++ by hand" in least:
        ours = max(least["In a batch"], least["One run"])
        note("large", row, "Ours over C++", ours / least["C++ by hand"])


@pytest.mark.parametrize("name", ["EKF", "UKF"])
def test_a_first_job_of_a_thousand_runs(name, note, tmp_path):
    environment = os.environ | {"FILTERBENCH_CACHE": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", JOB, name, "1000"], env=environment)
    seconds, megabytes = map(float, printed.split())
    note("large_jobs", f"`{name.lower()}`", "Seconds to trace and build", seconds)
    note("large_jobs", f"`{name.lower()}`", "Peak memory of 1,000 runs, MB", megabytes)
