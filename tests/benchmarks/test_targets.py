"""The kernels' speed, as ratios within one run of this file. One core, float64."""

import os
import subprocess
import sys

import numpy as np
import pytest

from filterbench.bench import compare, estimate
from filterbench.bench.compiler.runtime.toolchain import Toolchain
from filterbench.bench.core.cores import available_cores
from filterbench.filters import EKF, UKF
from filterbench.plants import Cstr, WilliamsOtto
from support import figures
from support.timing import PEAK_MB, Steps, in_turns, rmse

reactors = pytest.mark.parametrize("plant", [Cstr(), WilliamsOtto()], ids=lambda plant: plant.name)
RATIOS = {
    "The UKF over a hand-vectorised C++ UKF": ("UKF", "C++ yardstick"),
    "One run of the UKF over that C++'s batch": ("UKF, one run", "C++ yardstick"),
    "The EKF over the UKF": ("EKF", "UKF"),
}


def yardstick(plant, expected):
    """FILTERBENCH_YARDSTICK names a program that prints: plant, ns a run-step, each RMSE."""
    lines = subprocess.check_output([os.environ["FILTERBENCH_YARDSTICK"]], text=True).splitlines()
    nanoseconds, *errors = next(
        map(float, line.split()[1:]) for line in lines if line.startswith(plant.name)
    )
    np.testing.assert_allclose(errors, expected, rtol=0.04)
    return nanoseconds


@reactors
@pytest.mark.usefixtures("one_core")
def test_the_ukf_beside_the_ekf_one_run_and_a_yardstick(plant, note):
    cases = {"UKF": (UKF(), 256), "EKF": (EKF(), 256), "UKF, one run": (UKF(), 1)}
    steps = {name: Steps(plant, method, runs, 300) for name, (method, runs) in cases.items()}
    for name, own in steps.items():
        eager = estimate(plant, cases[name][0], own.record, compile=False, latency=False)
        assert own.compiled
        np.testing.assert_allclose(
            rmse(own.record, own()), figures(eager, *eager.traces, "rmse"), rtol=1e-7
        )
    timers = {
        name: lambda own=own: min(own.nanoseconds() for _ in range(5))
        for name, own in steps.items()
    }
    if "FILTERBENCH_YARDSTICK" in os.environ:
        errors = rmse(steps["UKF"].record, steps["UKF"]())
        timers = {"C++ yardstick": lambda: yardstick(plant, errors)} | timers
    least = in_turns(timers, 5)
    for row, (above, below) in RATIOS.items():
        if below in least:
            note("ratios", row, plant.name, least[above] / least[below])


@reactors
def test_a_default_job_reports_the_cost_of_a_full_batch(plant, note):
    def cost(**options):
        results = compare(plant, UKF(), latency=False, **options)
        assert figures(results, "ukf", "nees") == pytest.approx(1, abs=0.05)
        return figures(results, "ukf", "ns_per_step")[0]

    timers = {
        "8192 runs on one core": lambda: cost(runs=8192, steps=100, threads=1),
        "the default job": lambda: cost(threads=available_cores()),
    }
    full, default = in_turns(timers, 12).values()
    note("ratios", "The UKF in a default job over a full batch", plant.name, default / full)


JOB = f"""
import sys, time
from filterbench import bench, filters, plants
runs, threads = map(int, sys.argv[1:])
job = plants.Cstr(), filters.UKF()
bench.compare(*job, runs=10_000, steps=100, latency=False)
began = time.perf_counter()
table = bench.compare(*job, runs=runs, steps=100, threads=threads, latency=False).table
figures = table.set_index("metric").value
print(time.perf_counter() - began, figures["ns_per_step"] * runs / 1e7, {PEAK_MB}, figures["nees"])
"""


def whole_job(runs, threads):
    """Return its seconds, those of the filter alone, and its peak memory."""
    printed = subprocess.check_output([sys.executable, "-c", JOB, str(runs), str(threads)])
    *measured, nees = map(float, printed.split())
    assert nees == pytest.approx(1, abs=0.01)
    return measured


def test_a_million_runs(note):
    seconds = {}
    for runs, threads in (100_000, 1), (1_000_000, 1), (1_000_000, 2):
        row = f"{runs:,} runs of the UKF on `cstr`, 100 steps" + ", two cores" * (threads > 1)
        whole, alone, megabytes = min(whole_job(runs, threads) for _ in range(3))
        note("size", row, "Seconds", whole)
        note("size", row, "Of which the filter", alone / threads)
        note("size", row, "Peak memory, MB", megabytes)
        seconds[runs, threads] = whole, alone
    (one_core, alone), (two_cores, _) = seconds[1_000_000, 1], seconds[1_000_000, 2]
    note(
        "targets", "A million runs over their filter alone: at most 1.5", "Ratio", one_core / alone
    )
    note(
        "targets",
        "A million runs on one core over two: at least 1.8",
        "Ratio",
        one_core / two_cores,
    )


@pytest.mark.parametrize("setting", ["R", "kappa"])
def test_a_hundred_values_are_built_once(setting, monkeypatch, tmp_path):
    built, build = [], Toolchain.build
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))
    monkeypatch.setattr(Toolchain, "build", lambda *given: built.append(1) or build(*given))
    for value in np.arange(1, 101) / 20:
        job = (Cstr(R=value), UKF()) if setting == "R" else (Cstr(), UKF(kappa=value))
        assert Steps(*job, runs=8, steps=3).compiled
    assert len(built) == 2  # the plant's and the filter's
