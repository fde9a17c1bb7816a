"""Run with `pytest tests/benchmarks`, on a machine that is doing nothing else."""

import os

import numpy as np
import pandas as pd
import pytest
import torch

from filterbench.bench.core import hardware
from support import measurements

os.environ["JAX_ENABLE_X64"] = "1"
_FIGURES = []


def pytest_addoption(parser):
    parser.addoption("--store", action="store_true", help="renew the timings in the manual")


@pytest.fixture
def one_core():
    """Pin every thread, so that peers with thread pools of their own get one core too."""
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("this system cannot pin a process to one core")

    def pin(cores):
        for thread in os.scandir("/proc/self/task"):
            os.sched_setaffinity(int(thread.name), cores)

    cores = os.sched_getaffinity(0)
    pin({min(cores)})
    yield
    pin(cores)


@pytest.fixture
def note(request):
    """Note a figure, or the least of several rounds with how far their median lies above it."""
    own = []

    def add(table, row, column, rounds):
        spread = np.median(rounds) / np.min(rounds) - 1 if np.ndim(rounds) else np.nan
        own.append((table, row, column, float(np.min(rounds)), spread))

    failures = request.session.testsfailed
    yield add
    if request.session.testsfailed == failures:  # the time of a wrong result means nothing
        _FIGURES.extend(own)


@pytest.fixture
def pace(benchmark, note):
    """Time `work`, which does `units` of it, and note the nanoseconds that a unit takes."""

    def measure(table, row, column, work, units, rounds=7):
        benchmark.group = f"{table}, {column}"
        result = benchmark.pedantic(work, rounds=rounds, warmup_rounds=1)
        note(table, row, column, np.array(benchmark.stats["data"]) * 1e9 / units)
        return result

    return measure


def pytest_terminal_summary(terminalreporter, config):
    figures = pd.DataFrame(_FIGURES, columns=[*measurements.KEY, "value", "spread"])
    for name, own in figures.groupby("table", sort=False):
        terminalreporter.write_line(f"\n| {name} |{measurements.markdown(own)}")
    if config.getoption("store"):
        measurements.store(figures.assign(processor=hardware.device_name(torch.device("cpu"))))
