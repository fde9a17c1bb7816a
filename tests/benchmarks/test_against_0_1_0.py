"""Whole commands from cold caches, beside release 0.1.0 as this clone's history has it."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from filterbench.bench import simulate
from filterbench.bench.logs import as_log
from filterbench.plants import CascadedTanks
from support import read

RELEASE, ROUNDS = "9c9afe3", 3
MAIN = """
from filterbench.bench.cli import main
raise SystemExit(getattr(main, "console_script", main.main)())
"""
STEPPER = """
import time
from filterbench import bench, filters, plants
record = bench.simulate(plants.Cstr(), steps=500, compile=False)
u, y = record.u[0].tolist(), record.y[0].tolist()
stepper, laps = bench.Stepper(plants.Cstr(), filters.UKF(), compile=True), []
for _ in range(9):
    stepper.start(y[0])
    began = time.perf_counter()
    beliefs = list(map(stepper.step, u, y[1:]))
    laps.append(time.perf_counter() - began)
print(min(laps) / 500 * 1e6, beliefs[-1].mean[0].item())
"""


@pytest.fixture(scope="module")
def versions(tmp_path_factory, request):
    """Each version's environment variables."""
    folder = tmp_path_factory.mktemp("release") / "filterbench"
    folder.mkdir()
    command = ["git", "archive", RELEASE, "bench", "conf", "filters", "plants"]
    archive = subprocess.run(command, cwd=request.config.rootpath, capture_output=True)
    if archive.returncode:
        pytest.skip("this is no clone that holds the release")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return {"today": {}, "0.1.0": {"PYTHONPATH": str(folder.parent)}}


def python(arguments, variables, folder):
    folder.mkdir(exist_ok=True)
    caches = dict.fromkeys(("FILTERBENCH_CACHE", "TORCHINDUCTOR_CACHE_DIR", "TMPDIR"), str(folder))
    environment = os.environ | variables | caches | {"WANDB_MODE": "offline"}
    return subprocess.check_output([sys.executable, "-c", *arguments], env=environment, cwd=folder)


@pytest.fixture
def both(versions, tmp_path, note):
    def run(label, command, metric="rmse", tolerance=1e-7):
        def seconds(version, folder, out="out"):
            began = time.perf_counter()
            python([MAIN, *command.split(), f"out={out}"], versions[version], tmp_path / folder)
            return time.perf_counter() - began

        def one_round(number):
            today, then = f"today{number}", f"then{number}"
            times = seconds("today", today), seconds("0.1.0", then), seconds("today", today, "more")
            tables = (read(tmp_path / folder / "out/results.csv") for folder in (today, then))
            found, expected = (table[table.metric == metric].value for table in tables)
            assert len(found)
            np.testing.assert_allclose(found, expected, rtol=tolerance)
            return times

        first, released, again = np.transpose([one_round(number) for number in range(ROUNDS)])
        note("commands", label, "The first time", first)
        note("commands", label, "Again", again)
        note("release", label, "Times faster than 0.1.0", released.min() / first.min())

    return run


def test_a_bare_run(both):
    both("`filterbench run`", "run")


def test_4096_runs(both):
    both(
        "4096 runs of the EKF and the UKF on `cstr`",
        "run plant=cstr filter=[ekf,ukf] runs=4096 compile=true",
    )


def test_a_long_log(both, tmp_path):
    plant, rows = CascadedTanks(), 200_000
    lap = as_log(simulate(plant, steps=1999), plant)[["pump", "level"]]
    table = pd.concat([lap] * (rows // len(lap))).assign(time=plant.dt * np.arange(rows))
    table.to_csv(tmp_path / "log.csv", index=False)
    command = f"estimate plant=cascaded_tanks filter=ukf data={tmp_path / 'log.csv'}"
    both("`estimate` with the UKF on a log of 200,000 rows", command, "prediction_rmse")


@pytest.fixture
def tanks(data):
    log = Path(data, "cascaded_tanks", "dataBenchmark.csv")
    return f"plant=cascaded_tanks data={log} columns.u=[uEst] columns.y=[yEst]"


def test_the_cascaded_tanks_record(both, tanks):
    both(
        "The same on the Cascaded Tanks record",
        f"estimate {tanks} filter=ukf compile=true",
        "loglik",
    )


def test_the_default_fit(both, tanks):
    """`strict` makes 0.1.0 return its highest optimum too, from the same search. This likelihood
    has many within 0.5% of one another, and round-off decides which a climb reaches."""
    both("`fit` on that record", f"fit {tanks} fit.strict=true", "loglik", tolerance=5e-3)


def test_a_step_by_hand(versions, tmp_path, note):
    def stepped(name):
        return [float(part) for part in python([STEPPER], versions[name], tmp_path / name).split()]

    rounds = [[stepped(name) for name in versions] for _ in range(ROUNDS)]
    for (_, mean), (_, expected) in rounds:
        assert mean == pytest.approx(expected, rel=1e-9)
    (today, _), (then, _) = np.min(rounds, axis=0)
    note("release", "A compiled `Stepper.step`", "Times faster than 0.1.0", then / today)
