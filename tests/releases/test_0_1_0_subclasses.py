"""A class written for release 0.1.0 may have members whose names its base has gained since."""

import functools
from dataclasses import dataclass, replace

import pytest
import torch

from filterbench.bench import Stepper
from filterbench.filters import EKF, PF, UKF, EnKF
from filterbench.plants import ContinuousPlant, Linear, Plant

PLANT_NAMES = ["angles", "delays", "saturation", "integrator", "transitions"]
PLANT_NAMES += ["_limits", "_pieces", "_dead_times"]


class Ramp(ContinuousPlant):
    states, inputs, outputs = ("x",), ("u",), ("x",)
    x0, P0, Q, R = 0.0, 0.0, 0.0, 1.0

    def derivative(self, x, u, w):
        return u[0] + 0 * x[0]


def after_a_step(plant):
    stepper = Stepper(plant, EKF())
    stepper.start([0])
    return stepper.step([1], [0]).mean.item()


@pytest.mark.parametrize("name", PLANT_NAMES)
@pytest.mark.parametrize("form", ["constant", "method", "property", "instance"])
def test_a_plant_keeps_its_own_member(name, form, caplog):
    members = {
        "constant": f"{name} = 7.0",
        "method": f"def {name}(self): return 7.0",
        "property": f"{name} = property(lambda self: self.late)",
        "instance": "",
    }
    source = f"""
class Own(Ramp):
    {members[form]}
    def __init__(self):
        super().__init__()
        self.{name if form == "instance" else "late"} = 7.0
    def derivative(self, x, u, w):
        return self.{name}{"()" if form == "method" else ""} * u[0] + 0 * x[0]
"""
    exec(source, namespace := {"Ramp": Ramp, "__name__": __name__})
    assert after_a_step(namespace["Own"]().replace(R=2)) == pytest.approx(7)
    assert not caplog.text


def test_an_integrator_that_is_assigned_in_init_can_be_replaced():
    class Own(Ramp):
        def __init__(self):
            self.integrator = 2.0
            super().__init__()

        def derivative(self, x, u, w):
            return self.integrator * u[0] + 0 * x[0]

    assert after_a_step(Own().replace(integrator=3.0)) == pytest.approx(3)


def transport(plant):
    return plant.delays["transport"]


@pytest.mark.parametrize(
    "reader",
    [
        property(lambda self: transport(self)),
        functools.cached_property(lambda self: self.delays["transport"]),
    ],
)
def test_delays_may_be_read_in_a_roundabout_way(reader):
    class Own(Ramp):
        delays, lag = {"transport": 4.0}, reader

        def derivative(self, x, u, w):
            return u[0] / self.lag + 0 * x[0]

    assert after_a_step(Own()) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("name", "value"), [("saturation", (0, 0.5)), ("delays", 3), ("integrator", "euler")]
)
def test_an_unread_member_that_is_no_declaration_is_pointed_out(name, value, caplog):
    assert after_a_step(type("Own", (Ramp,), {name: value})()) == pytest.approx(1)
    assert f"does not act on Own.{name}" in caplog.text


def test_a_diffusivity_is_not_taken_for_feedthrough():
    class Rod(Linear):
        D = 0.25
        A, C, R = 1 - D, 1, 1

    class Built(Linear):
        def __init__(self):
            self.D = diffusivity = 0.25
            super().__init__(A=1 - diffusivity, B=1, C=1, R=1)

    class Direct(Linear):
        A, B, C, D, R = 1, 1, 1, [[2]], 1

    for plant in (Rod(), Rod(B=1), Built()):
        assert Stepper(plant, EKF()).start([2]).mean.item() == pytest.approx(1)
    assert Stepper(Direct(), EKF()).start([4], u_now=[1]).mean.item() == pytest.approx(1)


def unpacked(measure):
    return functools.wraps(measure)(lambda self, x: measure(self, *x))


@pytest.mark.parametrize("sensor", [torch.sum, unpacked(lambda self, a, b: (a + b).sum())])
def test_a_measure_of_any_signature_is_called_with_the_state_alone(sensor):
    class Own(Plant):
        states, outputs, measure = ("a", "b"), ("y",), sensor
        x0, P0, Q, R = (1.0, 2.0), 1.0, 0.0, 1.0

        def step(self, x, u, w):
            return x

    plant = Own()
    assert plant.observe(plant.x0).item() == 3


@pytest.mark.parametrize(
    ("base", "name"),
    [
        (UKF, "robust"),
        (EKF, "robust_constant"),
        (UKF, "r_scale"),
        (PF, "q_scale"),
        (EnKF, "r_scale"),
    ]
    + [(UKF, name) for name in ("_scale", "_process_noise", "_report")],
)
@pytest.mark.parametrize("decorate", [dataclass(frozen=True), lambda kind: kind])
def test_a_filter_keeps_its_own_member(base, name, decorate):
    def final_mean(method):
        stepper = Stepper(Linear(), method)
        stepper.start([9])
        return stepper.step(None, [1]).mean

    expected = final_mean(base())
    for member in (7.0, lambda self: 7.0, property(lambda self: 7.0)):
        method = replace(decorate(type("Own", (base,), {name: member}))())
        found = getattr(method, name)
        assert (found() if callable(found) else found) == 7
        assert final_mean(method).equal(expected)
