"""Runs with their own lengths and times give what each gives alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from filterbench.bench import Record, estimate, fit, read_log, simulate
from filterbench.filters import EKF, KF
from filterbench.plants import InputError, Tclab
from support import NAN, figures, read, scalar_plant

TIMES = {"short": [4.0], "even": [0.0, 1, 2, 3], "gaps": [10.0, 13.5, 13.5, 14, 19]}


@pytest.mark.parametrize("smooth", [False, True])
def test_each_batch_is_filtered_as_if_alone(smooth):
    plant = Tclab(burn_in=1, substeps=1)
    data = simulate(plant, steps=9, compile=False)
    log = pd.DataFrame(np.hstack([data.u[0], data.y[0]]), columns=[*plant.inputs, *plant.outputs])
    log["lot"] = [label for label, times in TIMES.items() for _ in times]
    log["time"] = np.concatenate(list(TIMES.values()))
    options = {"smooth": smooth, "latency": False, "compile": False}
    whole = estimate(plant, EKF(), read_log(log, plant, run="lot"), **options)
    likelihoods = [0]
    for run, label in list(enumerate(TIMES))[1:]:
        alone = estimate(plant, EKF(), read_log(log[log.lot == label], plant), **options)
        found = whole.estimates(run)
        assert set(found.pop("run")) == {label}
        pd.testing.assert_frame_equal(found, alone.estimates(), rtol=1e-9)
        likelihoods += [figures(alone, "ekf", "loglik").item()]
    assert figures(whole, "ekf", "loglik") == pytest.approx(np.mean(likelihoods))
    assert whole.estimates(None).time.tolist() == log.time.tolist()


def test_two_batches_each_start_from_the_prior(cli, no_plots):
    Path("log.csv").write_text("batch,time,v\nA,0,1\nA,1,2\nB,2,7\nB,3,8\n")
    plant = "plant=linear plant.A=1 plant.C=1 plant.x0=0 plant.P0=1 plant.Q=0 plant.R=1"
    job = f"estimate {plant} filter=kf data=log.csv columns.y=[v] latency=false out=o".split()
    assert "columns.run=batch" in cli(*job, "report=false")
    cli(*job, "columns.run=batch")
    assert "2 runs of up to 2 rows" in Path("o/report.html").read_text()
    last = read("o/estimates.csv").groupby("run").last()
    assert last.x1.to_dict() == pytest.approx({"A": 1, "B": 5})
    assert last.time.tolist() == [1, 3]


def test_a_fit_sums_the_likelihoods():
    # The state is known to halve from 8 in each run, so R is the mean of all squared residuals.
    plant = scalar_plant(A=0.5, x0=8, P0=0, Q=0)
    y, time = [[9, 4, 4], [5, 2, NAN]], [[0, 1, 2], [7, 10, NAN]]
    record = Record(y=np.array(y)[..., None], time=time, lengths=[3, 2])
    found = fit(plant, record, free=["R"], starts=1)
    assert found.plant.R.item() == pytest.approx((1 + 0 + 4 + 9 + 1) / 5, rel=1e-3)


def test_a_failure_is_named_by_its_runs_own_row():
    y, time = np.array([[0, 0, 0], [0, 1e200, NAN]])[..., None], [[0, 1, 2], [0, 5, NAN]]
    results = estimate(scalar_plant(), KF(), Record(y=y, time=time, lengths=[3, 2]), latency=False)
    assert results.failures[["run", "step"]].to_numpy().tolist() == [[1, 1]]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"lengths": [3, 1]}, "more than the record's 2 rows"),
        ({"lengths": [2, 0]}, "lengths"),
        ({"labels": ["A"]}, "each of the 2 runs"),
        ({"time": [[0, 1], [0, NAN]]}, "time is missing"),
    ],
)
def test_bad_batches_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Record(y=np.zeros((2, 2, 1)), **fields).checked(scalar_plant())
