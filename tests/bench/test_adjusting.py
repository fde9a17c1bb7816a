"""A Stepper follows its model's settings, and takes uneven rows."""

import math

import numpy as np
import pytest
import torch

from filterbench.bench import Record, Stepper, estimate
from filterbench.bench.compiler.runtime.compiled_step import CompiledStep
from filterbench.filters import EKF, KF, UKF
from filterbench.plants import ContinuousPlant, InputError
from support import NAN, custom_plant, scalar_plant

both_engines = pytest.mark.parametrize("compile", [False, True])


class Decay(ContinuousPlant):
    states, inputs, outputs = ("x",), ("u",), ("x",)
    x0, P0, Q, R = 1.0, 0.0, 0.1, 1.0
    rate = 1.0

    def derivative(self, x, u, w):
        return u[0] * self.time.cos() - self.rate * x


@pytest.fixture
def traces(monkeypatch):
    made, original = [], CompiledStep.__init__
    monkeypatch.setattr(CompiledStep, "__init__", lambda *a: made.append(original(*a)))
    return made


def moments(belief):
    return belief.mean.item(), belief.cov.item()


@both_engines
def test_an_assigned_setting_acts_from_the_next_step(compile):
    stepper = Stepper(plant := scalar_plant(Q=0), KF(), compile=compile)
    stepper.start([0])
    plant.R = 4.5
    assert moments(stepper.step(None, [10])) == pytest.approx((1, 0.45))


def test_settings_may_change_at_every_step_with_no_new_kernel(traces):
    stepper = Stepper(plant := scalar_plant(), KF(), compile=True)
    mean, variance = moments(stepper.start([0]))
    for row in range(20):
        a, r = (1, 1) if row < 5 else (0.5 + row / 50, 1.0 + row)
        if row >= 5:
            plant.R = r
            plant.A[0, 0] = a
        prior = a * a * variance + 1
        mean, variance = a * mean + prior / (prior + r) * (row - a * mean), prior * r / (prior + r)
        assert moments(stepper.step(None, [row])) == pytest.approx((mean, variance))
    assert len(traces) == 2
    plant.P0 = 20.0
    assert moments(stepper.start([2])) == pytest.approx((1, 10))


def test_a_bad_setting_is_refused_until_it_is_put_right():
    stepper = Stepper(plant := scalar_plant(Q=0), KF())
    stepper.start([0])
    plant.R, plant.note = -1, "no setting"
    for _ in range(2):
        with pytest.raises(InputError, match=r"plant\.R is not a covariance"):
            stepper.step(None, [10])
    plant.R = 4.5
    assert moments(stepper.step(None, [10])) == pytest.approx((1, 0.45))


def test_a_setting_that_must_stay_a_number_still_acts_in_a_kernel():
    class Plain(Decay):
        def derivative(self, x, u, w):
            return -math.sqrt(self.rate) * x

    stepper = Stepper(plant := Plain(), EKF(), compile=True)
    stepper.start([NAN])
    for plant.rate in (0.04, 0.09):
        belief = stepper.step([0], [NAN])
    assert belief.mean.item() == pytest.approx(math.exp(-0.5))


def test_an_interval_scales_the_step_and_its_noise():
    stepper = Stepper(Decay(), EKF())
    stepper.start([NAN])
    assert moments(stepper.step([0], [NAN], dt=0.25)) == pytest.approx((0.778801, 0.025), abs=1e-6)
    for bad in (-1, NAN, "1", 1e30):
        with pytest.raises(InputError, match="dt must be"):
            stepper.step([0], [0], dt=bad)


@pytest.mark.parametrize(
    ("plant", "compile"),
    [(Decay(), False), (Decay(), True), (Decay(delays={"u": 1.3}), False)],
    ids=["torch", "kernel", "dead time"],
)
def test_intervals_act_as_the_rows_of_a_log_do(plant, compile, traces):
    intervals = [None] * 5 + [0.3, 1.2, 0.0, 4.4, None, 0.7, 0.2, 2.0, 0.9]
    time = np.cumsum([0, *(1 if dt is None else dt for dt in intervals)])
    u, y = np.random.default_rng(0).normal(size=(2, len(time), 1))
    stepper = Stepper(plant, UKF(), compile=compile)
    beliefs = [stepper.start(y[0])]
    beliefs += [stepper.step(u[k], y[k + 1], dt=dt) for k, dt in enumerate(intervals)]
    assert len(traces) == 2 * compile
    logged = estimate(plant, UKF(), Record(y=y, u=u, time=time), compile=False, latency=False)
    torch.testing.assert_close(torch.stack([b.mean for b in beliefs]), logged.traces["ukf"].mean[0])


def test_a_discrete_plant_moves_in_whole_steps(caplog):
    stepper = Stepper(scalar_plant(A=0.5, x0=1), KF())
    stepper.start([NAN])
    assert [stepper.step(None, [NAN], dt=dt).mean for dt in (0, 3)] == [1, 0.125]
    assert not caplog.text
    assert stepper.step(None, [NAN], dt=1.4).mean == 0.0625
    assert "was rounded" in caplog.text


@both_engines
@pytest.mark.parametrize("cause", ["input", "setting"])
def test_a_plant_that_turns_stiff_is_warned_of_once(cause, compile, caplog):
    class Flushed(Decay):
        def derivative(self, x, u, w):
            return -self.rate * u[0] * x

    stepper = Stepper(plant := Flushed(), UKF(), compile=compile)
    stepper.start([1])
    for _ in range(6):
        stepper.step([1], [1])
    assert not caplog.text
    if cause == "setting":
        plant.rate = 20
    for _ in range(2):
        stepper.step([20 if cause == "input" else 1], [1])
    assert caplog.text.count("Raise substeps") == 1


def test_a_stepper_gives_the_other_warnings_too(caplog):
    plant = custom_plant(lambda x, w: x + torch.randn_like(x), P0=1e16)
    stepper = Stepper(plant, UKF(), compile=True)
    stepper.start([0])
    stepper.step(None, [0])
    assert "draws random numbers of its own" in caplog.text
    assert "P0 gives" in caplog.text
    assert "runs on torch" not in caplog.text
