"""Settings and fixtures for all tests.

The tests that are marked `kernels`, or lie in `ON_KERNELS`, run as a user's job does by default.
All others run with the documented `FILTERBENCH_QUICK=1`, since building kernels would take far
longer than their small jobs. `pytest --collect-only -m kernels` lists the former.
"""

import gc
import os
import signal
from pathlib import Path

import pytest
import torch
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
torch.set_num_threads(1)

TESTS = Path(__file__).parent
ON_KERNELS = [TESTS / "bench" / "compiler", TESTS / "releases", TESTS / "benchmarks"]


def pytest_report_header():
    return "FILTERBENCH_QUICK=1, except in the tests that `-m kernels` selects"


def pytest_itemcollected(item):
    if any(map(item.path.is_relative_to, ON_KERNELS)):
        item.add_marker("kernels")


def pytest_collection_finish():
    """Or every search for cycles would go through all of torch and all the tests."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A hook, where a fixture would come too late for the fixtures of a whole module."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FILTERBENCH_QUICK", "0" if item.get_closest_marker("kernels") else "1")
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def _nothing_leaves_the_test_folders(tmp_path_factory):
    scratch = str(tmp_path_factory.mktemp("wandb"))
    base = tmp_path_factory.getbasetemp()  # whose parent all of xdist's workers share
    os.environ["FILTERBENCH_CACHE"] = str(
        base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    )
    os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false")
    os.environ.update({f"WANDB_{n}DIR": scratch for n in ("", "DATA_", "CACHE_", "CONFIG_")})


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_interrupts():
    """Tests that a shell runs in the background start with it ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _what_is_printed_does_not_depend_on_speed():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("filterbench.bench.core.progress._PIPE_TICK", 1e6)
        yield


@pytest.fixture(scope="session")
def data():
    if "FILTERBENCH_DATA" not in os.environ:
        pytest.skip("FILTERBENCH_DATA does not name the folder of measured logs")
    return Path(os.environ["FILTERBENCH_DATA"])


@pytest.fixture
def no_pages(monkeypatch):
    """For a test that looks at no page."""
    monkeypatch.setattr("filterbench.bench.cli.publishing.page", lambda *arguments: None)


@pytest.fixture
def no_plots(monkeypatch):
    """For a test that reads only the text of a page."""
    histories = [f"histories.History.{name}" for name in ("trajectories", "errors", "innovations")]
    for name in ("tradeoff.charts", "trends.charts", *histories):
        monkeypatch.setattr(
            f"filterbench.bench.report.charts.{name}", lambda *arguments, **options: []
        )


@pytest.fixture
def small_study(monkeypatch):
    """Takes the place of every study."""
    from filterbench.bench.core import builders

    job = {"plant": "linear", "filters": {"kf": None, "open_loop": None}}
    claim = {"claim": "=it helps", "paper": 1, "rule": "at_most", "ours": "a/kf/rmse/x1"}
    claims = [claim | {"over": "a/open_loop/rmse/x1"}]
    study, builtin = {"paper": "A paper.", "jobs": {"a": job}, "claims": claims}, builders.builtin
    monkeypatch.setattr(builders, "builtin", lambda g, n: study if g == "study" else builtin(g, n))
    return study


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in this process, inside an empty folder. Returns what it printed."""
    from filterbench.bench.cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_MODE", "disabled")

    def run(*arguments, fails=False):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert (status != 0) == fails, printed.err
        assert "Traceback" not in printed.err
        return printed.err if fails else printed.out + printed.err

    return run


def pytest_terminal_summary(terminalreporter):
    """Show what tests have noted with `record_property("figure", ...)`."""
    reports = terminalreporter.stats.get("passed", [])
    for figure in sorted(v for r in reports for k, v in r.user_properties if k == "figure"):
        terminalreporter.write_line(figure)
