"""When a task gets a kernel, and what FILTERBENCH_QUICK changes."""

import math

import pandas as pd
import pytest

from filterbench.bench import compare
from filterbench.bench.core.runtime import matrix_work, repays_a_kernel
from filterbench.filters import KF
from support import figures, scalar_plant, scores


@pytest.mark.parametrize(
    ("states", "run_steps", "repays"),
    [(2, 10**6 - 1, False), (2, 10**6, True), (10, 10**6 - 1, False), (83, 2000, True)],
)
def test_a_large_plant_is_scored_by_a_kernel_sooner(states, run_steps, repays):
    assert repays_a_kernel(work=matrix_work(run_steps, states)) == repays


def test_the_quick_setting_changes_the_costs_of_a_small_job_and_not_its_scores(monkeypatch):
    def job(**options):
        return compare(scalar_plant(), KF(), **{"runs": 4, "steps": 8, "latency": False} | options)

    monkeypatch.setenv("FILTERBENCH_QUICK", "1")
    quick = job()
    assert quick.setup.compiled == []
    assert math.isnan(figures(quick, "kf", "operations").item())
    assert job(compile=True).setup.compiled == job(steps=400).setup.compiled == ["kf"]
    monkeypatch.delenv("FILTERBENCH_QUICK")
    usual = job()
    assert usual.setup.compiled == ["kf"]
    pd.testing.assert_frame_equal(scores(quick.table), scores(usual.table), rtol=1e-9)
