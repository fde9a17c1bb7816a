"""A metric is one entry of the table, and everything that shows results follows from it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from filterbench.bench import compare
from filterbench.bench.metrics.metric import Metric, Sum
from filterbench.bench.metrics.rows import Rows
from filterbench.bench.metrics.table import METRICS, RESERVED
from filterbench.filters import EKF, Estimate, Filter
from filterbench.plants import Linear
from support import figures, read, text_of

TAXICAB = Metric(
    "taxicab",
    Sum(lambda quantity: quantity.error.abs(), Rows.quantities),
    label="absolute error",
    unit="blocks",
    place=15,
)
OVERSHOOT = Metric(
    "overshoot", Sum(lambda rows: rows.estimate.mean.amax(0)), better="higher", in_headline=True
)


@pytest.fixture(autouse=True)
def _new_metrics(monkeypatch):
    for metric in (TAXICAB, OVERSHOOT):
        monkeypatch.setitem(METRICS, metric.name, metric)


def test_a_new_metric_has_the_value_that_the_estimates_give():
    results = compare(Linear(), EKF(), runs=2, steps=6, latency=False)
    errors = results.traces["ekf"].mean - results.record.x
    first = int(results.record.y[:, 0].isnan().all())
    expected = errors[:, first:].abs().mean((0, 1))
    assert list(figures(results, "ekf", "taxicab")) == pytest.approx(expected.tolist())


def test_a_new_metric_reaches_the_table_the_terminal_the_page_and_wandb(cli, no_plots):
    job = "plant=linear filter=kf runs=4 steps=5 latency=false out=o wandb.mode=offline"
    printed, table = cli("run", *job.split()), read("o/results.csv")
    (line,) = (line for line in printed.splitlines() if "absolute error x1" in line)
    assert "blocks" in line
    page = text_of(Path("o/report.html"))
    assert "absolute error x2" in page
    assert "overshoot (higher is better)" in page

    (folder,) = Path("o/wandb").glob("offline-run-*")
    command = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", str(folder)]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    records = [each for each in map(json.loads, lines.splitlines()) if each["type"] == "summary"]
    summary = {key: value for each in records for key, value in each["summary"]["update"].items()}
    assert summary["kf/taxicab/x1"] == pytest.approx(figures(table, "kf", "taxicab")[0])
    assert summary["overshoot"] == pytest.approx(figures(table, "kf", "overshoot")[0])


def test_a_diagnostic_displaces_a_new_metric_of_its_name():
    class Own(Filter):
        def start(self, model, y):
            mean = y.new_zeros(len(model.states), y.shape[-1])
            return y, Estimate(mean=mean, diagnostics={"taxicab": torch.full_like(y[0], 7)})

        def step(self, model, state, u, y):
            return self.start(model, y)

    results = compare(Linear(), {"own": Own(), "ekf": EKF()}, runs=2, steps=4, latency=False)
    rows = results.table.query("metric == 'taxicab'").set_index(["filter", "variable"])["value"]
    assert rows.index.tolist() == [("own", "all"), ("ekf", "x1"), ("ekf", "x2")]
    assert rows["own", "all"] == 7
    (line,) = (line for line in str(results).splitlines() if "taxicab" in line)
    assert "blocks" not in line


def test_no_name_is_reserved_that_a_release_left_free():
    released = """rmse ise nmse bias spatial_rmse prediction_rmse parameter_rmse mode_error r_armse
        convergence_time eps_act eps_mod prior_pse posterior_pse nees nis coverage coverage_1sd
        loglik violations rmse_difference rmse_excess prediction_rmse_difference
        prediction_rmse_excess ns_per_step latency_us compile_s train_s"""
    assert set(released.split()) == RESERVED
