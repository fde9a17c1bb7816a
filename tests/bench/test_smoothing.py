import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from filterbench.bench import Record, estimate, simulate
from filterbench.bench.engine import smoothing
from filterbench.filters import CKF, EKF, KF, UKF, OpenLoop
from filterbench.plants import ContinuousPlant, Cstr, InputError, Linear
from support import NAN, custom_plant, dense, figures, random_covariance, random_linear_plant

FAMILY = [KF(), EKF(), UKF(), UKF(augment=True), CKF()]


def smoothed(plant, method, record, **options):
    return estimate(plant, method, record, smooth=True, latency=False, **options)


def check_against_dense(plant, method, record, tolerance=1e-7):
    trace = smoothed(plant, method, record).traces[method.name]
    for run in range(len(record.y)):
        mean, cov, _ = dense.posterior(plant, record.u[run].numpy(), record.y[run].numpy())
        np.testing.assert_allclose(trace.mean[run], mean, atol=tolerance)
        np.testing.assert_allclose(trace.std[run] ** 2, cov.diagonal(0, 1, 2), atol=tolerance)


@settings(max_examples=20)
@given(
    seed=st.integers(0, 1000),
    method=st.sampled_from(FAMILY),
    ranks=st.tuples(st.integers(0, 3), st.integers(0, 3)),
    steps=st.integers(2, 20),
)
def test_it_equals_the_joint_gaussian(seed, method, ranks, steps):
    rng = np.random.default_rng(seed)
    noise, prior = (random_covariance(rng, 3, rank) for rank in ranks)
    plant = random_linear_plant(rng).replace(Q=noise, P0=prior)
    record = simulate(plant, runs=2, steps=steps, seed=seed)
    gaps = torch.from_numpy(rng.random(record.y.shape) < 0.3)
    gaps[:, 1, 0] = False
    check_against_dense(plant, method, Record(y=record.y.masked_fill(gaps, NAN), u=record.u))


@pytest.mark.parametrize("method", [KF(), UKF()], ids=repr)
@pytest.mark.parametrize(
    "case",
    [
        {"A": [[0.95, 0.3], [0.1, 0.3]], "Q": 0, "x0": [300, 20]},
        {"A": [[1, 1], [0, 1]], "Q": [0, 0.1], "R": 0},
        {"A": [[0.4, 0.3], [0.1, 0.2]], "Q": 0},
        {"A": np.eye(9) * 0.9, "B": np.ones((9, 1)), "C": np.ones((1, 9))},
    ],
    ids=[
        "no noise and a fast mode",
        "exact sensor",
        "variance below round-off",
        "many states",
    ],
)
def test_hard_cases(method, case):
    plant = Linear(**{"B": [[1], [0.5]]} | case)
    check_against_dense(plant, method, simulate(plant, steps=50), tolerance=1e-4)


@pytest.mark.parametrize("method", [KF(), UKF()], ids=repr)
def test_a_vague_prior_and_no_noise_give_least_squares(method):
    plant = Linear(A=[[1, 1], [0, 1]], Q=0, R=1, P0=1e8)
    y, basis = np.random.default_rng(0).normal(size=(30, 1)), np.vander(np.arange(30.0), 2)
    found = smoothed(plant, method, Record(y=y)).estimates()
    hat = basis @ np.linalg.pinv(basis)
    np.testing.assert_allclose(found.x1, hat @ y[:, 0], atol=1e-6)
    np.testing.assert_allclose(found.x1_std**2, hat.diagonal(), atol=1e-6)


@pytest.mark.parametrize(("method", "tolerance"), [(KF(), 1e-4), (UKF(), 1e-3)], ids=["kf", "ukf"])
def test_many_decaying_states_with_no_noise(method, tolerance):
    decay = np.diag(np.linspace(0.1, 0.8, 9)) + 0.03
    plant = Linear(A=decay, B=np.ones((9, 1)), C=np.eye(9), Q=0)
    check_against_dense(plant, method, simulate(plant, steps=50), tolerance)


def test_groups_of_chunks_join_up(monkeypatch):
    monkeypatch.setattr(smoothing, "_NUMBERS_AT_ONCE", 1)
    plant = random_linear_plant(np.random.default_rng(0))
    check_against_dense(plant, KF(), simulate(plant, steps=24))


@pytest.mark.parametrize("method", [EKF(), UKF()], ids=repr)
@pytest.mark.parametrize("disturbed", [False, True])
def test_uneven_time_gives_the_brownian_bridge(method, disturbed):
    class Walk(ContinuousPlant):
        states = outputs = ("x",)
        disturbances = ("gust",) * disturbed
        x0, P0, Q, R = 0, 1, 0.3, 1e-12

        def derivative(self, x, u, w):
            return (w.sum(0) + 0 * x[0],)

    time = np.array([0, 0.4, 0.4, 1.5, 7, 8])
    y = np.array([[1], [NAN], [NAN], [NAN], [NAN], [5]])
    found = smoothed(Walk(), method, Record(y=y, time=time)).estimates()
    np.testing.assert_allclose(found.x, 1 + time / 2, atol=1e-9)
    np.testing.assert_allclose(found.x_std**2, 0.3 * time * (8 - time) / 8, atol=1e-9)


def test_each_run_is_smoothed_with_its_own_parameters():
    record, noises = simulate(Linear(), runs=2, steps=9), [0.01 * np.eye(2), np.eye(2)]
    together = smoothed(Linear().vary(Q=noises), KF(), record).traces["kf"].mean
    for run, noise in enumerate(noises):
        alone = smoothed(Linear(Q=noise), KF(), Record(y=record.y[run])).traces["kf"].mean
        np.testing.assert_allclose(together[run], alone[0])


@pytest.mark.parametrize("method", [EKF(), UKF()], ids=repr)
def test_states_gain_from_hindsight_and_predictions_do_not(method):
    record, name = simulate(Cstr(), runs=64, steps=30), method.name
    before, after = (
        estimate(Cstr(), method, record, latency=False),
        smoothed(Cstr(), method, record),
    )
    assert (figures(after, name, "rmse") < 0.99 * figures(before, name, "rmse")).all()
    assert figures(after, name, "nees") == pytest.approx(1, abs=0.15)
    for metric in ("prediction_rmse", "loglik", "nis"):
        assert figures(after, name, metric) == figures(before, name, metric)


def test_a_failure_stays_at_its_row():
    plant, y = custom_plant(lambda x, w: x.sqrt(), x0=1), np.ones((2, 8, 1))
    y[1, 4] = -50
    results = smoothed(plant, EKF(), Record(y=y))
    assert results.failures.to_numpy().tolist() == [["ekf", 1, 5]]
    assert results.traces["ekf"].mean[:, :5].isfinite().all()


def test_filters_with_no_smoother_are_named(caplog):
    record = simulate(Linear(), steps=3)
    assert smoothed(Linear(), [KF(), OpenLoop()], record).setup.smoothed == ["kf"]
    assert "no smoother for open_loop" in caplog.text
    with pytest.raises(InputError, match="no smoother for open_loop"):
        smoothed(Linear(), OpenLoop(), record)
