"""A long log through the whole `estimate` command, in a process of its own to weigh its memory."""

import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from filterbench.bench import simulate
from filterbench.bench.logs import as_log
from filterbench.plants import CascadedTanks

MAIN = "import sys; from filterbench.bench.cli.main import main; sys.exit(main(sys.argv[1:]))"


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read as Linux gives it")
@pytest.mark.parametrize(("rows", "smooth"), [(250_000, False), (10**6, False), (10**6, True)])
def test_a_long_log(rows, smooth, tmp_path, note, capsys):
    plant = CascadedTanks()
    lap = as_log(simulate(plant, steps=1999), plant)[["pump", "level"]]
    table = pd.concat([lap] * (rows // len(lap)))
    table.assign(time=plant.dt * np.arange(rows)).to_csv(tmp_path / "log.csv", index=False)

    keys = "estimate plant=cascaded_tanks filter=ukf data=log.csv out=out threads=1".split()
    began = time.perf_counter()
    command = [sys.executable, "-c", MAIN, *keys, *["smooth=true"] * smooth]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds, gigabytes = time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e9
    label = f"{rows:,} rows{', smoothed' * smooth}"
    note("estimate, a row", label, seconds * 1e9 / rows)
    with capsys.disabled():
        cpu = usage.ru_utime + usage.ru_stime
        print(f"\n{label}: {seconds:.0f} s ({cpu:.0f} s of CPU), {gigabytes:.2f} GB at the peak")

    assert status == 0
    estimates = pd.read_csv(tmp_path / "out/estimates.csv", usecols=["lower_level"])
    assert estimates.count().item() == rows
    assert gigabytes < 1
