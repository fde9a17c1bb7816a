"""`delays` holds an input back by a time, whatever the rows."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from filterbench.bench import (
    Fault,
    Record,
    Scenario,
    Stepper,
    estimate,
    fit,
    load_plant,
    save_plant,
    simulate,
)
from filterbench.filters import EKF, KF, PF, UKF, EnKF, Joint
from filterbench.plants import ContinuousPlant, Cstr, InputError, Levels, Plant, SingleTank
from filterbench.plants.structure import dead_times, sensors_of
from support import EAGER, NAN, column, follow, scalar_plant

VALVE = column(1, 4, 4, 4, 4)
LAGGED = [0, 0.864665, 0.981684, 2.893883, 3.850303]


class Signals:
    states, inputs, outputs = ("x",), ("valve",), ("x",)
    x0, P0, Q, R, dt, rate = 0.0, 0.0, 0.0, 1.0, 2.0, 1.0
    delays, excitation = {"valve": 3}, Levels(VALVE.tolist())


class Lag(Signals, ContinuousPlant):
    substeps = 16

    def derivative(self, x, u, w):
        return self.rate * (u[0] - x[0])


class Copy(Signals, Plant):
    def step(self, x, u, w):
        return self.rate * u[0] + 0 * x[0]


class Totals(ContinuousPlant):
    """The integrals of time times each input, which tell when within a step each acted."""

    states, inputs, outputs = ("a", "b"), ("p", "q"), ("p", "q")
    x0, P0, Q, R, substeps = (0.0, 0.0), 0.0, 0.0, 1.0, 1

    def derivative(self, x, u, w):
        return self.time * u[0], self.time * u[1]

    def measure(self, x, u):
        return u[0], u[1]


@pytest.mark.parametrize(("kind", "expected"), [(Lag, LAGGED), (Copy, [0, 1, 1, 2.5, 4])])
def test_the_input_arrives_late_in_a_simulation_and_in_every_filter(kind, expected):
    record = simulate(kind(), steps=4, compile=False)
    assert record.u[0].equal(VALVE)
    assert record.x.flatten().tolist() == pytest.approx(expected, abs=1e-4)
    methods = {"pf": PF(particles=2), "enkf": EnKF(members=2), "ekf": EKF(), "ukf": UKF()}
    methods |= {"once": EKF(linearise_once=True), "joint": Joint(parameters=["rate"], spread=1e-9)}
    for trace in estimate(kind(), methods, record, **EAGER).traces.values():
        assert trace.mean.flatten().tolist() == pytest.approx(expected, abs=1e-4)
    stepped = follow(kind(), EKF(), record.y[0], VALVE)
    assert [belief.mean.item() for belief in stepped] == pytest.approx(expected, abs=1e-4)


def exactly(time, u, delay):
    """What `Totals` reads and holds at each row, for one input."""
    arrivals = np.r_[-np.inf, time[1:] + delay, np.inf]
    since = np.clip(arrivals, time[0], time[:, None]) ** 2 / 2
    seen = u[np.searchsorted(arrivals, time + 1e-9, "right") - 1] if delay else u
    return np.diff(since) @ u, seen


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([0, 0.1, 0.25, 0.7, 1, 1.3, 3]), min_size=2, max_size=12)
    | st.just([1] * 6),
    st.tuples(st.sampled_from([0.3, 1, 2.5]), st.sampled_from([0, 0.5, 3])),
)
def test_any_rows_and_delays_give_the_exact_integral(intervals, delays):
    time = np.r_[0, np.cumsum(intervals)]
    u = np.random.default_rng(0).normal(size=(len(time), 2))
    plant = Totals(delays=dict(zip("pq", delays, strict=True)))
    trace = estimate(plant, EKF(), Record(y=u * NAN, u=u, time=time), **EAGER).traces["ekf"]
    for index, delay in enumerate(delays):
        found = trace.mean[0, :, index], trace.predicted[0, :, index]
        np.testing.assert_allclose(found, exactly(time, u[:, index], delay), atol=1e-9)


def test_the_past_grows_when_later_rows_come_faster():
    time = np.r_[0, np.cumsum([1.0] * 2100 + [0.1] * 40 + [1.0] * 4)]
    u = np.random.default_rng(0).normal(size=(len(time), 2))
    record = Record(y=u * NAN, u=u, time=time)
    results = estimate(Totals(delays={"p": 2.5}), UKF(), record, latency=False)
    assert not results.setup.obstacles
    expected = exactly(time, u[:, 0], 2.5)[0]
    np.testing.assert_allclose(results.traces["ukf"].mean[0, :, 0], expected, atol=1e-6)


@pytest.mark.parametrize("compile", [False, True])
def test_whole_samples_of_delay_are_a_shifted_input(compile):
    plain = scalar_plant(A=0.8, B=1, D=0.5, dt=0.1, Q=0.1)
    late = plain.replace(delays={"u1": 0.3})
    record = simulate(late, runs=3, steps=25, compile=compile)
    shifted = Record(y=record.y, u=record.u[:, (torch.arange(26) - 3).clamp(min=0)])
    found, expected = (
        estimate(plant, KF(), data, smooth=True, latency=False, compile=kernel)
        for plant, data, kernel in ((late, record, compile), (plain, shifted, False))
    )
    assert not found.setup.obstacles
    torch.testing.assert_close(found.traces["kf"][:4], expected.traces["kf"][:4])


@pytest.mark.parametrize("time", [None, [0, 2, 2.5, 5, 6]])
def test_smoothing_and_fitting_follow_the_delayed_input(time):
    truth = estimate(Lag(x0=2), EKF(), Record(y=VALVE * NAN, u=VALVE, time=time), **EAGER)
    record = Record(y=(x := truth.traces["ekf"].mean).clone(), u=VALVE, time=time)
    found = fit(Lag(x0=2, rate=0.7, R=1e-4), record, free=["rate"], starts=1, compile=False)
    assert found.plant.rate == pytest.approx(1, abs=1e-4)
    record.y[:, :3] = NAN
    smoothed = estimate(Lag(P0=1, R=1e-14), EKF(), record, smooth=True, **EAGER)
    torch.testing.assert_close(smoothed.traces["ekf"].mean, x, rtol=1e-5, atol=0)


def test_the_kalman_filter_takes_a_continuous_linear_plant_apart_rightly():
    plant = SingleTank(flow="linear")
    plant = plant.replace(delays={plant.inputs[0]: 1.5 * plant.dt}, burn_in=0)
    traces = estimate(plant, [KF(), EKF()], simulate(plant, steps=20), **EAGER).traces
    torch.testing.assert_close(traces["kf"][:2], traces["ekf"][:2], rtol=1e-5, atol=0)


def test_a_scenario_and_a_plant_file_carry_delays(tmp_path):
    scenario = Scenario(truth={"delays": {}}, faults=[Fault(2, {"delays": {"valve": 4}})])
    record = simulate(Copy(), scenario=scenario, steps=4, compile=False)
    assert record.x.flatten().tolist() == [0, 1, 4, 1, 4]
    declared = {"delays": {"u1": 2.5}, "saturation": {"y1": [None, 5]}, "angles": ["x1"]}
    save_plant(scalar_plant(B=1, D=2, **declared), tmp_path / "plant.yaml")
    loaded = load_plant(tmp_path / "plant.yaml")
    assert {name: getattr(loaded, name) for name in declared} == declared
    assert loaded.D.item() == 2


@pytest.mark.parametrize(
    ("delays", "message"),
    [({"vlave": 3}, "valve"), ({"valve": -1}, "negative"), ({"valve": 1e9}, "unit of time")],
)
def test_a_wrong_delay_is_refused(delays, message):
    with pytest.raises(InputError, match=message):
        Lag(delays=delays)


@pytest.mark.parametrize("compile", [False, True])
def test_a_stepper_keeps_the_delay_when_its_rows_turn_uneven(compile):
    intervals = [None] * 6 + [0.25] * 14 + [3, None]
    time = np.r_[0, np.cumsum([each or 1 for each in intervals])]
    u = np.random.default_rng(0).normal(size=(len(time), 2))
    stepper = Stepper(Totals(delays={"p": 2.5}), EKF(), compile=compile)
    beliefs = [stepper.start([NAN, NAN], u_now=u[0])]
    for k, dt in enumerate(intervals):
        beliefs.append(stepper.step(u[k], [NAN, NAN], dt=dt, u_now=u[k + 1]))
    found = [(belief.mean[0], belief.predicted[0]) for belief in beliefs]
    np.testing.assert_allclose(np.transpose(found), exactly(time, u[:, 0], 2.5), atol=1e-9)


class Delayed(Cstr):
    delays = {"F": 0.3, "Fc": 0.1}
    saturation = {"T": (None, 400.0)}


def test_changing_one_signals_declaration_keeps_the_others(tmp_path):
    assert Delayed(delays={"F": 0.2}).delays == {"F": 0.2, "Fc": 0.1}
    assert Scenario(model={"delays": {"Fc": 0}}).assumed(Delayed()).delays == {"F": 0.3, "Fc": 0}
    cleared = Delayed(delays=None, saturation={})
    assert not dead_times(cleared)
    assert not sensors_of(cleared).limits
    save_plant(cleared.replace(delays={"Fc": 0.2}), tmp_path / "plant.yaml")
    assert dead_times(load_plant(tmp_path / "plant.yaml")) == (0, 0.2)
    with pytest.raises(InputError, match="goes by name"):
        Delayed(delays=[0.3, 0])
