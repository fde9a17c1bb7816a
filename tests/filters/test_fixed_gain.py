"""The filter with one constant gain."""

import numpy as np
import pytest
import torch
from scipy.linalg import solve_discrete_are

from filterbench.bench import Record, compare, simulate, train
from filterbench.bench.training import trainer
from filterbench.filters import KF, FixedGain, OpenLoop
from filterbench.plants import DistillationColumn, InputError, Lorenz96, RangeBearing
from support import EAGER, NAN, column, figures, random_linear_plant, scalar_plant, trace

QUICK = FixedGain(training_runs=8, training_steps=80)
LINEAR = random_linear_plant(np.random.default_rng(0), outputs=3)


@pytest.mark.parametrize(
    "plant",
    [LINEAR, scalar_plant(A=0.8, B=1, D=2), scalar_plant(A=0.8, B=1, delays={"u1": 2})],
    ids=["plain", "feedthrough", "dead time"],
)
def test_it_equals_a_settled_kalman_filter(plant):
    record = simulate(plant, runs=2, steps=70, compile=False)
    u = torch.randn(record.u.shape, generator=torch.Generator().manual_seed(0)).double()
    record = Record(y=record.y, u=u)
    fixed, full = (trace(plant, method, record) for method in (QUICK, KF()))
    torch.testing.assert_close(fixed.mean[:, 60:], full.mean[:, 60:])
    torch.testing.assert_close(fixed.loglik[:, 60:], full.loglik[:, 60:])


@pytest.mark.parametrize("present", [[0, 1, 2], [0, 2], [1], []])
def test_it_uses_the_gain_of_the_sensors_that_are_there(present, monkeypatch):
    monkeypatch.setattr(trainer, "_NUMBERS_IN_A_CHUNK", 2000)  # so that the mean spans chunks
    a, c, q, r, x0 = (getattr(LINEAR, name).numpy() for name in ("A", "C", "Q", "R", "x0"))
    cov = solve_discrete_are(a.T, c.T, q, r)
    c, r, y = c[present], r[np.ix_(present, present)], np.full(3, NAN)
    y[present] = 1.5
    expected = x0 + cov @ c.T @ np.linalg.solve(c @ cov @ c.T + r, y[present] - c @ x0)
    method = train(LINEAR, FixedGain(training_runs=7, training_steps=80), compile=False)
    found, _ = method.start(LINEAR.to("cpu", torch.float64), column(*y))
    assert found[:, 0].numpy() == pytest.approx(expected)


def test_an_angle_is_corrected_the_short_way_round():
    plant = RangeBearing()
    method = train(plant, FixedGain(training_runs=2, training_steps=4), compile=False)
    model = plant.to("cpu", torch.float64)
    y = model.observe(model.x0[:, None]) + 0.01
    turned = y + column(0, 2 * np.pi)
    torch.testing.assert_close(method.start(model, turned)[0], method.start(model, y)[0])


@pytest.mark.parametrize("option", ["training_runs", "training_steps"])
def test_a_wrong_option_is_refused(option):
    with pytest.raises(InputError, match=option):
        compare(LINEAR, FixedGain(**{option: 0}), **EAGER)


@pytest.mark.slow
def test_it_keeps_track_of_a_chaotic_plant_on_which_the_ekf_is_too_sure():
    results = compare(Lorenz96(), FixedGain(), latency=False)
    assert figures(results, "fixed_gain", "spatial_rmse") < 0.5


@pytest.mark.slow
def test_it_is_stable_on_the_column_with_one_thermometer_left():
    plant = DistillationColumn()
    record = simulate(plant, runs=8, steps=900)
    y = record.y.clone()
    y[..., :4] = NAN
    fixed, unaided = (
        (trace(plant, method, Record(y=y, u=record.u), compile=True).mean - record.x).square()
        for method in (FixedGain(), OpenLoop())
    )
    assert fixed[:, 600:].mean() < 1.5 * fixed[:, 300:600].mean()
    assert fixed.mean() < 0.5 * unaided.mean()
