"""Run with `pytest tests/benchmarks`, on a machine that is doing nothing else."""

import os

import pytest
from rich.console import Console
from rich.table import Table

os.environ["JAX_ENABLE_X64"] = "1"
_FIGURES = []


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
def note():
    """Add a figure to the closing table. Within a group, ratios are to the first."""
    return lambda group, name, value: _FIGURES.append((group, name, value))


@pytest.fixture
def pace(benchmark, note):
    """Time `work`, which does `units` of it, and note the best round in nanoseconds a unit."""

    def measure(group, name, work, units, rounds=7):
        benchmark.group = group
        result = benchmark.pedantic(work, rounds=rounds, warmup_rounds=1)
        benchmark.extra_info["ns_per_unit"] = nanoseconds = benchmark.stats["min"] * 1e9 / units
        note(group, name, nanoseconds)
        return result

    return measure


def pytest_terminal_summary():
    table, first = Table("work", "case", "ns, or as named", "ratio", box=None), {}
    for group, name, value in sorted(_FIGURES, key=lambda figure: figure[0]):
        table.add_row(group, name, f"{value:,.1f}", f"{value / first.setdefault(group, value):.2f}")
    Console(width=110).print(table)
