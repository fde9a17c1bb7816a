"""What a row brings besides its readings: its own inputs, and the readings' deviations."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from filterbench.bench import Record, Stepper, compare, estimate, export, fit, simulate
from filterbench.filters import CKF, CUKF, EKF, ICUKF, KF, NARX, PF, UKF, EnKF, Joint, OpenLoop
from filterbench.plants import (
    Battery,
    ContinuousPlant,
    InputError,
    Levels,
    Linear,
    Plant,
    RandomSteps,
    RangeBearing,
)
from support import EAGER, NAN, catalogue, column, figures, scalar_plant

EXACT = [kind() for kind in (EKF, UKF, CKF, ICUKF, CUKF)]
METHODS = [(method, 1e-6) for method in EXACT]
METHODS += [(PF(particles=40_000), 0.03), (EnKF(members=40_000), 0.03)]
DIRECT = scalar_plant(A=0.5, B=1, D=2, Q=0)
DRIVEN = Record(u=column(1, 3, -1), y=column(3, 8, 1))
TWO_SENSORS = Linear(A=1, C=[[1], [1]], Q=0, R=1)
STATED = Record(y=[[3, 6], [-4, NAN]], y_std=[[1, 0.5], [2, NAN]])


class Direct(Plant):
    states, inputs, outputs = ("x",), ("u",), ("y",)
    x0, P0, Q, R, gain = 0.0, 1.0, 0.0, 1.0, 2.0

    def step(self, x, u, w):
        return 0.5 * x[0] + u[0]

    def measure(self, x, u):
        return x[0] + self.gain * u[0]


@pytest.mark.parametrize(
    ("plant", "method", "tolerance"),
    [
        (DIRECT, KF(), 1e-6),
        (Direct(), Joint(parameters=["gain"], spread=1e-9, drift=0), 1e-6),
        *((Direct(), *each) for each in METHODS),
    ],
)
def test_a_reading_sees_the_input_of_its_own_row(plant, method, tolerance):
    trace = estimate(plant, {"f": method}, DRIVEN, **EAGER).traces["f"]
    found = [*trace.mean.flatten(), trace.std[0, -1, 0] ** 2, *trace.predicted.flatten()]
    expected = [0.5, 1.333333, 3.648649, 0.027027, 2, 7.25, 1.666667]
    assert found == pytest.approx(expected, abs=tolerance)


def test_feedthrough_is_the_same_as_taking_it_off_the_readings():
    plant = DIRECT.replace(Q=0.3)
    record, without = simulate(plant, steps=25, compile=False), plant.replace(D=None)
    rest = simulate(without, steps=25, compile=False)
    torch.testing.assert_close(record.y, rest.y + 2 * record.u)
    found, expected = (
        estimate(p, KF(), r, smooth=True, **EAGER).traces["kf"][:2]
        for p, r in ((plant, record), (without, rest))
    )
    torch.testing.assert_close(found, expected)


def test_d_is_fitted_as_least_squares_would():
    plant = scalar_plant(D=1, P0=0, Q=0)
    found = fit(plant, DRIVEN, free=["D"], starts=1, compile=False).plant
    assert found.D.item() == pytest.approx(26 / 11, rel=1e-4)


def test_what_lacks_the_input_is_refused():
    with pytest.raises(InputError, match="u_now"):
        Stepper(DIRECT, KF()).start([3])
    with pytest.raises(InputError, match="last row"):
        estimate(DIRECT, KF(), Record(u=column(1, NAN), y=column(3, 8)))
    with pytest.raises(InputError, match="narx needs a plant without feedthrough"):
        NARX().check(DIRECT)


@pytest.mark.parametrize("d", [0, 0.7])
def test_a_linear_plant_may_have_a_d_of_its_own(d):
    members = {"D": d, "describe": lambda self: self.D} if d else {"D": d}
    plant = type("Own", (Linear,), members)(A=1, B=1, C=1, R=1)
    assert Stepper(plant, KF()).start([2]).mean.item() == pytest.approx(1)


@pytest.mark.parametrize(("method", "tolerance"), [(m, 1e-6) for m in (KF(), *EXACT)])
def test_each_reading_has_its_own_deviation(method, tolerance):
    trace = estimate(TWO_SENSORS, {"f": method}, STATED, **EAGER).traces["f"]
    found = trace.mean[0, -1].item(), trace.std[0, -1].item() ** 2, trace.loglik.sum().item()
    assert found == pytest.approx((4.16, 0.16, -28.093106), abs=tolerance)


@pytest.mark.parametrize("method", [PF(particles=50), EnKF(), UKF()])
def test_a_deviation_keeps_the_correlations_and_nan_keeps_r(method):
    y = [[0.3, 0.6], [-0.4, 0.1]]
    stated = TWO_SENSORS.replace(R=[[1, 0.5], [0.5, 1]]), Record(y=y, y_std=[[2, NAN]] * 2)
    plain = TWO_SENSORS.replace(R=[[4, 1], [1, 1]]), Record(y=y)
    found, expected = (
        estimate(plant, {"f": method}, record, **EAGER).traces["f"][:4]
        for plant, record in (stated, plain)
    )
    torch.testing.assert_close(found, expected)


def test_smoothing_and_fitting_weigh_by_the_deviations():
    smoothed = estimate(TWO_SENSORS, KF(), STATED, smooth=True, **EAGER).traces["kf"]
    assert smoothed.mean.flatten().tolist() == pytest.approx([4.16, 4.16])
    record = Record(y=column(3, 6, -4), y_std=column(1, 0.5, 2), time=[0, 1, 4])
    plant = scalar_plant(P0=0, Q=0, R=0, dt=0.5)
    found = fit(plant, record, free=["x0"], starts=1, compile=False).parameters.iloc[0]
    assert [found.value, found.standard_error] == pytest.approx([26 / 5.25, 5.25**-0.5], 1e-3)


class Everything(ContinuousPlant):
    """Linear, so that every filter should find the same."""

    states, inputs, outputs = ("x",), ("u",), ("y",)
    x0, P0, Q, R, delays = 0.0, 1.0, 0.3, 1.0, {"u": 1.5}

    def derivative(self, x, u, w):
        return 3 * u[0] - x[0]

    def measure(self, x, u):
        return x[0] + 2 * u[0]


@pytest.mark.parametrize("time", [None, [0, 1, 1.8, 3, 4.1, 5]])
def test_every_filter_honours_them_all_or_refuses(time):
    u, y = column(1, -1, 2, 0, -2, 1), column(2, 4, 5, -1, 6, 3)
    record = Record(u=u, y=y, y_std=column(2, 0.7, NAN, 1.5, 0.8, 3), time=time)
    expected, honoured = estimate(Everything(), EKF(), record, **EAGER).traces["ekf"].mean, set()
    for name in set(catalogue.FILTERS) - {"open_loop"}:
        method = catalogue.method(name)
        sizes = {size: 20_000 for size in ("particles", "members") if hasattr(method, size)}
        try:
            mean = estimate(Everything(), replace(method, **sizes), record, **EAGER).traces[name][0]
        except InputError as error:
            assert "needs" in str(error), name  # noqa: PT017
            continue
        if mean is not None:
            assert (mean - expected).abs().max() < (0.05 if sizes else 1e-6), name
            honoured.add(name)
    assert honoured >= {"ukf", "ckf", "icukf", "cukf", "mhe", "pf", "enkf", "eakf"}


def test_a_mixin_after_the_plant_keeps_its_own_words():
    mixin = type("Mixin", (), {"delays": 2.0, "D": 0})
    assert type("Own", (Linear, mixin), {})(delays=3).parameters().keys() >= {"delays", "D"}


@pytest.mark.parametrize("plant", [Battery(), RangeBearing(), Everything(saturation={"y": (0, 3)})])
def test_exported_c_agrees_with_torch(plant, tmp_path):
    if plant.inputs:
        plant = plant.replace(excitation=RandomSteps((-1,), (3,), hold=2))
    assert export(plant, EKF(robust="huber"), tmp_path).difference < 1e-9


def test_particles_refuse_a_perfect_reading():
    with pytest.raises(InputError, match="y_std has a zero"):
        estimate(scalar_plant(), PF(), Record(y=column(1, 2), y_std=column(1, 0)), **EAGER)


@pytest.mark.parametrize("compile", [False, True])
def test_a_stepper_gives_what_estimate_does(compile):
    """Deviations first come once the kernel runs in place, and then now and again."""
    plant, rng = DIRECT.replace(Q=0.3, delays={"u1": 1.5}), np.random.default_rng(0)
    u, y, y_std = rng.uniform(0.5, 2, (3, 18, 1))
    y_std[:6] = y_std[12:15] = y[14] = NAN
    expected = estimate(plant, KF(), Record(u=u, y=y, y_std=y_std), **EAGER).traces["kf"].mean[0]
    stepper = Stepper(plant, KF(), compile=compile)
    beliefs = [stepper.start(y[0], u_now=u[0])]
    for k in range(1, len(y)):
        stated = None if np.isnan(y_std[k, 0]) else y_std[k]
        beliefs.append(stepper.step(u[k - 1], y[k], u_now=u[k], y_std=stated))
    torch.testing.assert_close(torch.stack([belief.mean for belief in beliefs]), expected)
    for wrong, message in ({"u_now": [1], "y_std": [-1]}, "negative"), ({}, "u_now"):
        with pytest.raises(InputError, match=message):
            stepper.step([1], [1], **wrong)


def test_the_battery_under_a_steady_load():
    plant = Battery(P0=0, Q=0, R=0, excitation=Levels([[3.0]]))
    record = simulate(plant, steps=30, compile=False)
    found = [record.y[0, 0, 0], *record.x[0, -1], record.y[0, -1, 0]]
    assert found == pytest.approx([3.8325, 0.729167, 0.046612, 3.768179], abs=1e-6)


def test_the_battery_has_its_reference_figures():
    results = compare(Battery(), [EKF(), UKF(), OpenLoop()], runs=512, latency=False)
    assert not results.setup.obstacles
    references = {"ekf": (0.00247, 0.0028), "ukf": (0.00246, 0.0028), "open_loop": (0.039, 0.00337)}
    for name, rmse in references.items():
        found = [*figures(results, name, "rmse"), *figures(results, name, "nees")]
        assert found == pytest.approx([*rmse, 1], rel=0.1 if name == "open_loop" else 0.05)
