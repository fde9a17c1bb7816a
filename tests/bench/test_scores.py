from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from filterbench.bench import Record, Scenario, compare, estimate, simulate
from filterbench.bench.engine import blocks
from filterbench.bench.scoring import verdicts
from filterbench.bench.scoring.statistics import Moments
from filterbench.filters import EKF, KF, UKF, Estimate, Filter, OpenLoop
from filterbench.plants import InputError, Linear, Lorenz96
from support import NAN, custom_plant, figures, follow, random_linear_plant, scalar_plant, scores


def test_every_score_against_a_plain_computation(monkeypatch):
    monkeypatch.setattr(blocks, "_EAGER_BUDGET", 2000)
    plant = random_linear_plant(np.random.default_rng(0)).replace(burn_in=5, dt=0.5, lower=-3)
    results = compare(plant, [KF(), OpenLoop()], runs=150, steps=30)
    assert results.setup.block_size < 150
    record = simulate(plant, runs=150, steps=30)
    u, y, x = (signal.transpose(0, 1) for signal in (record.u, record.y, record.x))
    beliefs = [belief[:4] for belief in follow(plant, KF(), y, u)]
    mean, cov, predicted, loglik = map(torch.stack, zip(*beliefs, strict=True))
    spread = plant.C @ (plant.A @ cov[4:-1] @ plant.A.T + plant.Q) @ plant.C.T + plant.R
    error, miss, cov = (mean - x)[5:], (y - predicted)[5:], cov[5:]
    rmse = error.square().mean(0).sqrt()

    def whitened(e, p):
        return (e * torch.linalg.solve(p, e)).mean((0, 2))

    expected = {
        "rmse": rmse,
        "ise": 0.5 * error.square().sum(0),
        "nmse": 100 * error.square().sum(0) / x[5:].square().sum(0),
        "bias": error.mean(0),
        "spatial_rmse": error.square().mean(2).sqrt().mean(0),
        "prediction_rmse": miss.square().mean(0).sqrt(),
        "loglik": loglik[5:].sum(0),
        "nees": whitened(error, cov),
        "nis": whitened(miss, spread),
        "coverage": (error.abs() < 1.959964 * cov.diagonal(0, 2, 3).sqrt()).double().mean(0),
        "violations": (mean[5:] < -3).any(2).double().mean(0),
    }
    blind = torch.stack([belief.mean for belief in follow(plant, OpenLoop(), y, u)])
    blind_rmse = (blind - x)[5:].square().mean(0).sqrt()
    checks = [("kf", metric, sample) for metric, sample in expected.items()]
    for name, metric, sample in [*checks, ("open_loop", "rmse_difference", blind_rmse - rmse)]:
        sample = sample.numpy()
        high = stats.t.ppf(0.975, 149, sample.mean(0), stats.sem(sample))
        np.testing.assert_allclose(figures(results, name, metric), sample.mean(0), err_msg=metric)
        np.testing.assert_allclose(figures(results, name, metric, "ci_high"), high, err_msg=metric)
    excess = 100 * (blind_rmse / rmse).log().mean().expm1()
    assert figures(results, "open_loop", "rmse_excess") == pytest.approx(excess.item())


@given(st.lists(st.floats(-1e3, 1e3), min_size=2, max_size=30), st.integers(0, 30))
def test_moments_merge_like_one_sample(values, cut):
    merged = Moments.of([*values[:cut], NAN]).merge(Moments.of(values[cut:]))
    expected = len(values), np.mean(values), np.var(values) * len(values)
    assert tuple(merged) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("scale", "verdict"), [(1, "ok"), (0.25, "high"), (4, "low")])
def test_overconfidence_is_seen(scale, verdict):
    scenario = Scenario(model={name: {"times": scale} for name in ("P0", "Q", "R")})
    table = compare(Linear(), KF(), scenario=scenario).table
    for metric in ("nees", "nis"):
        figure = verdicts.figures(table, metric)["all"]
        assert figure.value == pytest.approx(1 / scale, rel=0.04)
        assert verdicts.consistency(figure) == verdict


def test_nees_leaves_out_what_a_perfect_sensor_fixes():
    results = compare(Linear(R=0), [KF(), UKF()], runs=4000)
    for name in ("kf", "ukf"):
        assert figures(results, name, "nees") == pytest.approx(1, abs=0.025)
        assert abs(figures(results, name, "rmse_excess")) < 0.01


def test_a_tie_reads_as_a_tie():
    text = repr(compare(Linear(), [OpenLoop(), KF(), EKF()]))
    (line,) = (line for line in text.splitlines() if "against the best" in line)
    assert (line.count("tie"), line.count("best"), line.count("±")) == (2, 1, 1)


def test_one_diverging_run_is_counted_and_spoils_no_other():
    plant = custom_plant(lambda x, w: 0.9 * x + 0 * (x + 100).log())
    record = simulate(plant, runs=100, steps=20)
    y = record.y.clone()
    y[41, 6] = -1e4
    spoiled = estimate(plant, [EKF(), OpenLoop()], Record(y=y, x=record.x))
    assert spoiled.failures.to_numpy().tolist() == [["ekf", 41, 7]]
    others = torch.arange(100) != 41
    clean = estimate(plant, EKF(), Record(y=y[others], x=record.x[others]))
    for metric in ("rmse", "nees", "loglik"):
        assert figures(spoiled, "ekf", metric) == pytest.approx(figures(clean, "ekf", metric))
        assert figures(spoiled, "ekf", metric, "failed") == 1
    assert "surviving runs only. Run 41 failed at step 7" in repr(spoiled)


def test_when_every_run_fails_there_is_no_figure():
    results = compare(scalar_plant(A=1e200), KF(), runs=5, steps=5)
    assert figures(results, "kf", "rmse", "failed") == 5
    assert np.isnan(figures(results, "kf", "rmse"))
    assert "failed runs" in repr(results)


def test_the_order_of_filters_changes_nothing():
    tables = [compare(Linear(), f).table for f in ([KF(), OpenLoop()], [OpenLoop(), KF()])]
    first, second = (scores(t.sort_values("filter", kind="stable")) for t in tables)
    pd.testing.assert_frame_equal(first, second)


@dataclass(frozen=True)
class Echo(Filter):
    runs_first: bool = False

    def start(self, model, y):
        return (), Estimate(mean=y.T if self.runs_first else y)

    def step(self, model, state, u, y):
        return self.start(model, y)


def test_a_users_filter_is_scored_on_what_it_gives():
    results = compare(scalar_plant(R=4), [Echo(), Echo(), KF()])
    assert figures(results, "echo_2", "rmse") == pytest.approx(2, rel=0.02)
    assert "nees" not in set(results.table.query("filter == 'echo'").metric)
    with pytest.raises(InputError, match=r"`mean` the shape \(1, 13\), with the runs last"):
        compare(scalar_plant(), Echo(runs_first=True))


def test_a_record_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match=r"y must have shape \(runs, time, 1\)"):
        estimate(Linear(), KF(), Record(y=np.zeros((2, 2, 2, 1))))


def test_a_state_that_changes_its_dtype_is_refused():
    class Careless(Echo):
        def start(self, model, y):
            return torch.zeros(y.shape), Estimate(mean=y)

        def step(self, model, state, u, y):
            return state + y, Estimate(mean=y)

    with pytest.raises(InputError, match="the same shapes and dtypes"):
        compare(scalar_plant(), Careless())


def test_many_states_that_are_scored_together_each_keep_their_own_figures():
    plant = Lorenz96(size=20, burn_in=0, measured_at_start=True, Q=0.1)
    results = compare(plant, EKF(), runs=2, steps=9, latency=False)
    error = results.traces["ekf"].mean - results.record.x
    inside = (error.abs() <= results.traces["ekf"].std).double()
    by_run = {
        "rmse": error.square().mean(1).sqrt(),
        "bias": error.mean(1),
        "coverage_1sd": inside.mean(1),
    }
    for metric, expected in by_run.items():
        rows = results.table[results.table.metric == metric]
        assert tuple(rows.variable) == plant.states
        np.testing.assert_allclose(rows.value, expected.mean(0), atol=1e-12)
    profile = results.profiles["ekf"].figures["rmse", "x20"].value
    np.testing.assert_allclose(profile, error[..., -1].square().mean(0).sqrt())
