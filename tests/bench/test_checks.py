import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch

from filterbench.bench import Fault, Scenario, Stepper, compare, estimate, fit, simulate
from filterbench.filters import EKF, UKF, Estimate, Filter
from filterbench.plants import ContinuousPlant, Cstr, InputError, Linear


def plant_with(rates, **members):
    members |= {"states": ("a", "b"), "outputs": ("a",), "derivative": rates, "substeps": 1}
    return type("Mine", (ContinuousPlant,), members)(x0=(1, 2), P0=1, Q=1, R=1)


def blamed(work):
    """Return the message, and the last line of this file that it points at."""
    with pytest.raises(InputError) as caught:
        work()
    number = re.findall(r"test_checks\.py, line (\d+)", str(caught.value))[-1]
    return str(caught.value), Path(__file__).read_text().splitlines()[int(number) - 1]


def too_few(self, x, u, w):
    return (x[0],)


def forgets(self, x, u, w):
    pass


def branches(self, x, u, w):
    rate = max(x[0], 0)
    return rate, rate


def roots(self, x, u, w):
    gap = x[0] - x[1]
    flow = gap.sqrt()
    return -flow, flow


def overwrites(self, x, u, w):
    level = x[0]
    level += 1
    return level, level


def exponentiates(self, x, u, w):
    return x * torch.exp(self.dt)


@pytest.mark.parametrize(
    ("rates", "said", "line"),
    [
        (too_few, "one channel for each of ['a', 'b']", "def too_few"),
        (forgets, "NoneType", "def forgets"),
        (branches, "torch.where", "max(x[0], 0)"),
        (roots, "NaN", "gap.sqrt()"),
        (overwrites, "in place", "level += 1"),
        (exponentiates, "math.e**", "torch.exp"),
    ],
)
def test_a_plants_mistake_is_traced_to_its_line(rates, said, line):
    message, found = blamed(lambda: simulate(plant_with(rates)))
    assert said in message
    assert line in found


@pytest.mark.filterwarnings("ignore:__array_wrap__")
def test_numpy_is_traced_when_a_jacobian_is_wanted():
    plant = plant_with(lambda self, x, u, w: np.sin(x))
    assert compare(plant, UKF(), runs=2, steps=2).failures.empty
    message, line = blamed(lambda: compare(plant, EKF()))
    assert "NumPy" in message
    assert "np.sin" in line


@pytest.mark.parametrize(("rate", "substeps", "warns"), [(1, 1, 0), (8, 1, 1), (8, 8, 0)])
def test_an_unstable_integration_is_warned_of(caplog, rate, substeps, warns):
    """Runge-Kutta's decay is stable up to rate * h = 2.785."""
    simulate(plant_with(lambda self, x, u, w: -rate * x).replace(substeps=substeps), steps=2)
    assert caplog.text.count("Raise substeps") == warns


@pytest.mark.parametrize(("rate", "warns"), [(2.0, 1), (property(lambda self: 2 * self.k), 0)])
def test_changing_a_parameter_that_is_never_read_is_warned_of(caplog, rate, warns):
    plant = plant_with(lambda self, x, u, w: -self.rate * x, k=1.0, rate=rate)
    simulate(plant, scenario=Scenario(truth={"k": 0.5}), steps=2)
    assert caplog.text.count("never reads self.k") == warns


def test_a_fault_that_never_comes_is_warned_of(caplog):
    simulate(Linear(), scenario=Scenario(faults=[Fault(5, {"R": 1})]), steps=4)
    assert "step 5 comes after the last, 4" in caplog.text


def test_a_stepper_refuses_what_would_ruin_it_and_carries_on():
    steppers = [Stepper(Cstr(), UKF()) for _ in range(2)]
    for stepper in steppers:
        stepper.start([394])
    for u, y, said in ([1, math.nan], [394], "Fc is missing"), ([1, 15], [math.inf], "infinite"):
        with pytest.raises(InputError, match=said):
            steppers[0].step(u, y)
    assert torch.equal(*(stepper.step([1, 15], [393]).mean for stepper in steppers))


def test_arguments_of_the_wrong_kind_are_named():
    with pytest.raises(InputError, match="Expected a Scenario"):
        compare(Linear(), UKF(), scenario={"dropout": 0.1})
    with pytest.raises(InputError, match="Expected a Record"):
        estimate(Linear(), UKF(), "log.csv")


def test_physics_that_needs_large_inputs_passes():
    plant = plant_with(lambda self, x, u, w: -x * (u[0] - 300).log(), inputs=("heat",))
    stepper = Stepper(plant, UKF())
    stepper.start([1])
    assert stepper.step([302], [1]).mean.isfinite().all()


def test_a_parameter_that_cannot_vary_is_traced_when_it_is_fitted():
    plant = plant_with(lambda self, x, u, w: -x * math.exp(self.k), k=0.0)
    record = simulate(plant, steps=9)
    message, line = blamed(lambda: fit(plant, record, free=["k"]))
    assert "`math`" in message
    assert "math.exp" in line


@dataclass(frozen=True)
class Faulty(Filter):
    fault: str

    def start(self, model, y):
        return y, Estimate(predicted=y)

    def step(self, model, state, u, y):
        if self.fault == "shape":
            return state, Estimate(predicted=y.T)
        if self.fault == "nan":
            return state, Estimate(predicted=torch.log(y - 5))
        if self.fault == "write":
            return state, Estimate(predicted=y.nan_to_num_())
        return state, Estimate(predicted=model.nothing)


@pytest.mark.parametrize(
    ("fault", "line"),
    [
        ("shape", "def step"),
        ("nan", "torch.log"),
        ("raise", "model.nothing"),
        ("write", "nan_to_num_"),
    ],
)
def test_a_filters_mistake_is_traced_to_its_line(fault, line):
    assert line in blamed(lambda: compare(Linear(), Faulty(fault)))[1]


def test_a_diagnostic_cannot_pass_for_a_metric():
    class Boastful(Faulty):
        def start(self, model, y):
            return y, Estimate(predicted=y, diagnostics={"nis": y[0]})

    assert "'nis' has the name" in blamed(lambda: compare(Linear(), Boastful("")))[0]


def test_a_step_that_will_not_compile_is_traced_and_runs_eager(caplog):
    stepper = Stepper(plant_with(lambda self, x, u, w: -x * float(x.mean())), UKF(), compile=True)
    stepper.start([1])
    assert stepper.step(None, [1]).mean.isfinite().all()
    assert re.search(r"runs on torch.*test_checks\.py, line \d+.*x\.mean", caplog.text)
