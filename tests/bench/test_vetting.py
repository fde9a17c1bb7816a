import math
import re
from dataclasses import dataclass
from pathlib import Path

import pytest
import torch

from filterbench.bench import Stepper, compare, fit, simulate
from filterbench.filters import UKF, Estimate, Filter
from filterbench.plants import ContinuousPlant, InputError, Linear


def plant_with(rates, **members):
    members |= {"states": ("a", "b"), "outputs": ("a",), "derivative": rates, "substeps": 1}
    return type("Mine", (ContinuousPlant,), members)(x0=(1, 2), P0=1, Q=1, R=1)


def blamed(work):
    """Return the message, and the last line of this file that it points at."""
    with pytest.raises(InputError) as caught:
        work()
    number = re.findall(r"test_vetting\.py, line (\d+)", str(caught.value))[-1]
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


@pytest.mark.parametrize(
    ("rates", "said", "line"),
    [
        (too_few, "one channel for each of ['a', 'b']", "def too_few"),
        (forgets, "NoneType", "def forgets"),
        (branches, "torch.where", "max(x[0], 0)"),
        (roots, "NaN", "gap.sqrt()"),
    ],
)
def test_a_plants_mistake_is_traced_to_its_line(rates, said, line):
    message, found = blamed(lambda: simulate(plant_with(rates)))
    assert said in message
    assert line in found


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
        return state, Estimate(predicted=model.nothing)


@pytest.mark.parametrize(
    ("fault", "line"), [("shape", "def step"), ("nan", "torch.log"), ("raise", "model.nothing")]
)
def test_a_filters_mistake_is_traced_to_its_line(fault, line):
    assert line in blamed(lambda: compare(Linear(), Faulty(fault)))[1]


def test_a_step_that_will_not_compile_is_traced_and_runs_eager(caplog):
    stepper = Stepper(plant_with(lambda self, x, u, w: -x * float(x.mean())), UKF(), compile=True)
    stepper.start([1])
    assert stepper.step(None, [1]).mean.isfinite().all()
    assert re.search(r"runs eager.*test_vetting\.py, line \d+.*x\.mean", caplog.text)
