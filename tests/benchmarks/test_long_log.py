"""A long log through the whole `estimate` command, in a process of its own to weigh its memory."""

import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from filterbench.bench import estimate, simulate
from filterbench.bench.logs import as_log
from filterbench.filters import UKF
from filterbench.plants import CascadedTanks

MAIN = "import sys; from filterbench.bench.cli.main import main; sys.exit(main(sys.argv[1:]))"


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read as Linux gives it")
@pytest.mark.parametrize("smooth", [False, True])
def test_a_million_rows(smooth, tmp_path, note):
    plant, rows = CascadedTanks(), 10**6
    record = simulate(plant, steps=1999)
    lap = as_log(record, plant)[["pump", "level"]]
    table = pd.concat([lap] * (rows // len(lap)))
    table.assign(time=plant.dt * np.arange(rows)).to_csv(tmp_path / "log.csv", index=False)

    keys = "estimate plant=cascaded_tanks filter=ukf data=log.csv out=out threads=1".split()
    began = time.perf_counter()
    command = [sys.executable, "-c", MAIN, *keys, *["smooth=true"] * smooth]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds, gigabytes = time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e9
    row = "`estimate` with the UKF on a million rows" + ", smoothed" * smooth
    note("size", row, "Seconds", seconds)
    note("size", row, "Peak memory, MB", gigabytes * 1000)

    assert status == 0
    found = pd.read_csv(tmp_path / "out/estimates.csv", usecols=["lower_level"]).lower_level
    assert found.count() == rows
    eager = estimate(plant, UKF(), record, smooth=smooth, compile=False, latency=False)
    np.testing.assert_allclose(found[:1000], eager.estimates().lower_level[:1000], rtol=1e-6)
    assert gigabytes < 1
