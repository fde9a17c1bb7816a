"""What is said of a filter's error bars must be true of them."""

import re

import numpy as np
import pytest

from filterbench.bench import Record, compare, estimate, simulate
from filterbench.filters import KF, EnKF
from filterbench.plants import Linear, Lorenz96
from support import scalar_plant

QUICK = {"latency": False, "compile": False}


def said(results):
    return " ".join(repr(results).split())


@pytest.mark.parametrize(
    ("plant", "members", "steps"),
    [
        (Lorenz96(burn_in=60), 40, 120),
        (Linear(A=np.zeros((30, 30)), C=np.eye(30)[:1], Q=1, R=1, P0=1, x0=[0] * 30), 31, 40),
    ],
    ids=["lorenz96", "one member to spare"],
)
def test_a_small_ensemble_whose_bands_hold(plant, members, steps):
    results = compare(plant, EnKF(members=members), runs=4, steps=steps, **QUICK)
    figures = results.table.set_index("metric").value
    assert figures["nees"] > 10
    assert figures["coverage"].mean() > 0.92
    text = said(results)
    assert "mean nothing" not in text
    assert "times what it reports" not in text
    assert "The bands of enkf hold" in text or "95% bands cover" in text


def test_bands_that_do_not_hold_are_still_called_so():
    plant = Linear(A=0.5, C=1, Q=1, R=1, P0=1, x0=0)
    text = said(compare(plant, KF(q_scale=1e-6), runs=16, steps=100, **QUICK))
    assert "its error bars mean nothing" in text


@pytest.mark.parametrize("error", [0, 3, 30])
def test_a_nees_against_recorded_states(error, tmp_path, no_plots):
    plant = scalar_plant(A=0.5, Q=1, R=1)
    record = simulate(plant, steps=100)
    results = estimate(
        plant, {"a": KF(), "b": KF(q_scale=1.1)}, Record(y=record.y, x=record.x + error), **QUICK
    )
    text, page = said(results), results.report(tmp_path).read_text()
    assert "explain this log? Yes" in text
    assert bool(re.search(r"NEES \S+ high", text)) == bool(error)
    for shown in (text, page):
        assert [shown.count(f"{name} is overconfident") for name in "ab"] == [bool(error)] * 2
