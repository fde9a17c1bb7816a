"""A long log through the whole `estimate` command, in a process of its own to weigh its memory."""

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
from support.timing import PEAK_MB

MAIN = f"""
import sys
from filterbench.bench.cli.main import main
status = main(sys.argv[1:])
print({PEAK_MB})
sys.exit(status)
"""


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
    megabytes = float(subprocess.check_output(command, cwd=tmp_path).split()[-1])
    seconds = time.perf_counter() - began
    row = "`estimate` with the UKF on a million rows" + ", smoothed" * smooth
    note("size", row, "Seconds", seconds)
    note("size", row, "Peak memory, MB", megabytes)

    found = pd.read_csv(tmp_path / "out/estimates.csv", usecols=["lower_level"]).lower_level
    assert found.count() == rows
    eager = estimate(plant, UKF(), record, smooth=smooth, compile=False, latency=False)
    np.testing.assert_allclose(found[:1000], eager.estimates().lower_level[:1000], rtol=1e-6)
    assert megabytes * 2**20 < 1e9
