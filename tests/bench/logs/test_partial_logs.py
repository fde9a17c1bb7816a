"""Logs that lack a sensor or some truth, and the estimates' columns."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch

from filterbench.bench import Record, estimate, fit, read_log, simulate
from filterbench.bench.logs import as_log
from filterbench.bench.store.outcome import Samples
from filterbench.filters import KF, OpenLoop
from filterbench.plants import InputError, Linear, Tclab
from support import NAN, figures, follow, random_linear_plant, read, scalar_plant

PLANT = random_linear_plant(np.random.default_rng(0))


@pytest.fixture
def path(tmp_path):
    log = as_log(simulate(PLANT, steps=30), PLANT).drop(columns=["y1", "x1_true", "x3_true"])
    log.to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


@pytest.mark.parametrize("x", [None, [None, "x2_true", None]])
def test_none_stands_for_an_absent_column(path, x):
    record, whole = read_log(path, PLANT, y=[None, "y2"], x=x), simulate(PLANT, steps=30)
    np.testing.assert_array_equal(record.y, whole.y * torch.tensor([NAN, 1]))
    np.testing.assert_array_equal(record.x, whole.x * torch.tensor([NAN, 1, NAN]))


@pytest.mark.parametrize(
    ("plant", "columns", "message"),
    [
        (PLANT, {}, "'y1'.*put null .* in columns.y"),
        (PLANT, {"y": [None, "y2"], "x": "x2_true"}, "put null .* in columns.x"),
        (PLANT, {"y": [None, None]}, "at least one"),
        (Tclab(), {"y": [None, "y2"], "u": [None, "y2"]}, "columns.u cannot hold null"),
        (None, {"y": [None, "y2"]}, "columns.y cannot hold null"),
    ],
)
def test_refusals_say_where_null_serves(path, plant, columns, message):
    with pytest.raises(InputError, match=message):
        read_log(path, plant, **columns)


def test_scores_cover_just_what_is_known():
    whole = simulate(PLANT, steps=30)
    x, y = whole.x * torch.tensor([NAN, 1, 1]), whole.y * torch.tensor([NAN, 1])
    x[0, ::2, 1] = x[0, ::3, 2] = NAN
    results = estimate(
        PLANT.replace(settling_band=1),
        [KF(), OpenLoop()],
        Record(y=y, u=whole.u, x=x),
        latency=False,
    )
    assert set(results.table.variable) == {"x2", "x3", "y2", "all"}

    squares, spatial = [], []
    for belief, truth in zip(follow(PLANT, KF(), y[0], whole.u[0]), x[0], strict=True):
        if (known := truth.isfinite()).any():
            error, cov = (belief.mean - truth)[known], belief.cov[known][:, known]
            squares += (error * torch.linalg.solve(cov, error)).tolist()
            spatial += [error.square().mean().sqrt()]
    assert figures(results, "kf", "nees") == pytest.approx(np.mean(squares))
    assert figures(results, "kf", "spatial_rmse") == pytest.approx(np.mean(spatial))
    ratios = figures(results, "open_loop", "rmse") / figures(results, "kf", "rmse")
    excess = 100 * (ratios.prod() ** 0.5 - 1)
    assert figures(results, "open_loop", "rmse_excess") == pytest.approx(excess)


def test_truth_that_is_all_missing_is_no_truth():
    assert Record(y=[[1.0]], x=[[NAN]]).checked(scalar_plant()).x is None


def test_null_beside_a_header_that_needs_quotes(cli):
    Path("log.csv").write_text("y,lab 2 (g/l)\n" + "1,\n2,0.5\n" * 5)
    columns = "columns.y=[y]", "columns.x=[null, lab 2 (g/l)]"
    cli("estimate", "plant=linear", "filter=kf", "data=log.csv", *columns, "out=o", "report=false")
    assert read("o/results.csv").query("metric == 'rmse'").variable.tolist() == ["x2"]
    curves = Samples.read(Path("o/samples.npz")).curves
    assert [(c.variable, c.points.shape[1]) for c in curves if c.kind == "error"] == [("x2", 5)]


def test_a_fit_holds_the_noise_of_an_absent_sensor():
    y = simulate(scalar_plant(), steps=20).y
    both, record = scalar_plant(C=[[1], [1]], R=[3, 1]), Record(y=torch.cat([y * NAN, y], -1))
    found = fit(both, record, free=["R"], starts=1)
    alone = fit(scalar_plant(), Record(y=y), free=["R"], starts=1)
    assert found.plant.R.diagonal().tolist() == pytest.approx([3, alone.plant.R.item()])
    assert found.warnings == ["Left as given, for want of any reading: R.y1."]
    with pytest.raises(InputError, match=r"no readings to fit R\.y1"):
        fit(both, record, free=["R.y1"])


def test_stamps_are_not_said_to_be_rounded(tmp_path, caplog):
    caplog.set_level(logging.INFO, "filterbench")
    (tmp_path / "log.csv").write_text("time,y1\n10:00:00,1\n10:00:30,2\n")
    read_log(tmp_path / "log.csv", Linear())
    assert "time counted from the first stamp and expressed in s" in caplog.text


def test_estimates_have_the_spread_of_predictions_and_unique_headers():
    @dataclass(frozen=True)
    class Chatty(KF):
        def update(self, model, belief, y):
            posterior, found = super().update(model, belief, y)
            one = torch.ones_like(y[0])
            more = {"x1": 7 * one, "x1_2": 8 * one, "time": 9 * one}
            return posterior, found._replace(
                parameters={"x1": (5 * one, 6 * one)}, diagnostics=more
            )

    plant = scalar_plant()
    frame = estimate(plant, Chatty(), Record(y=[[2.0], [2.0]]), latency=False).estimates()
    assert frame.iloc[0, 1:].to_dict() == pytest.approx(
        {"time": 0, "x1": 1, "x1_std": 0.5**0.5, "y1_measured": 2, "y1_predicted": 0}
        | {"y1_predicted_std": 2**0.5, "loglik": -1 - np.log(4 * np.pi) / 2}
        | {"x1_4": 5, "x1_std_2": 6, "x1_3": 7, "x1_2": 8, "time_2": 9}
    )
