from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from filterbench.bench import Scenario, compare, simulate
from filterbench.bench.api import jobs
from filterbench.bench.data.randomness import CounterStream, standard_normal
from filterbench.bench.engine import blocks
from filterbench.bench.engine.blocks import Block
from filterbench.filters import KF
from filterbench.plants import InputError, Linear
from support import figures, read, scores

PLANT = Linear(B=[[0], [0.2]], input_noise=0.01)
OPTIONS = {"steps": 30, "scenario": Scenario(dropout=0.2), "noise": "device"}


def stream(seed=0, purpose="process", runs=512):
    return CounterStream(seed, purpose, Block(0, runs, runs), torch.device("cpu"))


def test_draws_are_normal_and_uniform_to_their_tails():
    normal, uniform = stream().normal(1000).flatten(), stream().uniform(1000).flatten()
    assert stats.kstest(normal, "norm").pvalue > 0.01
    assert stats.kstest(uniform, "uniform").pvalue > 0.01
    assert stats.normaltest(normal).pvalue > 0.01
    assert (
        stats.binomtest(int((normal.abs() > 3.5).sum()), len(normal), 2 * stats.norm.sf(3.5)).pvalue
        > 0.01
    )


def test_draws_are_independent_across_rows_channels_runs_purposes_and_seeds():
    z = standard_normal(stream().normal_rows(200, 2), 2)
    others = [z.roll(1, axis) for axis in range(3)]
    others += [
        standard_normal(each.normal_rows(200, 2), 2) for each in (stream(1), stream(0, "sensors"))
    ]
    for other in others:
        for power in (1, 2):
            correlation = np.corrcoef(z.flatten() ** power, other.flatten() ** power)[0, 1]
            assert abs(correlation) < 4 * (z.numel() / 2) ** -0.5


def test_the_data_depend_on_the_seed_and_the_run_alone(monkeypatch):
    whole = vars(simulate(PLANT, runs=150, compile=True, **OPTIONS))
    monkeypatch.setattr(blocks, "_KERNEL_BLOCK", 64)
    monkeypatch.setattr(blocks, "_CHUNK_BUDGET", 1)
    for compile, tolerance in ((True, 0), (False, 1e-13)):
        cut = vars(simulate(PLANT, runs=150, compile=compile, **OPTIONS))
        torch.testing.assert_close(cut, whole, rtol=0, atol=tolerance, equal_nan=True)
    shard = compare(PLANT, KF(), runs=128, shard=(1, 2), latency=False, **OPTIONS)
    torch.testing.assert_close(shard.record.x, whole["x"][64:67], rtol=0, atol=1e-13)
    assert not torch.equal(simulate(PLANT, runs=150, steps=30).x, whole["x"])


def test_the_exact_filter_is_consistent_on_it_and_the_job_stores_it(cli):
    cli(
        "run",
        "plant=linear",
        "filter=kf",
        "runs=2000",
        "steps=30",
        "noise=device",
        "report=false",
        "out=o",
    )
    table = read("o/results.csv")
    assert figures(table, "kf", "nees") == pytest.approx(1, abs=0.03)
    assert "noise: device" in Path("o/config.yaml").read_text()
    same = compare(Linear(), KF(), runs=2000, steps=30, noise="device", latency=False)
    pd.testing.assert_series_equal(scores(table).value, scores(same.table).value)
    with pytest.raises(InputError, match="Unknown noise 'gpu'"):
        simulate(Linear(), noise="gpu")


def test_a_gpu_that_waits_for_host_noise_says_so(caplog):
    for drawing, in_all in ((0.5, 0.6), (2, 60), (30, 40)):
        jobs._warn_of_host_noise(drawing, in_all)
    (message,) = caplog.messages
    assert "30 of 40 s" in message
