"""float32 keeps a state's small changes, or says which state goes wrong, and when."""

import math
import re
import subprocess

import numpy as np
import pytest
import torch

from filterbench.bench import Record, Stepper, compare, estimate, export
from filterbench.filters import EKF, KF, UKF
from filterbench.plants import ContinuousPlant, Linear, Plant
from filterbench.plants.signals import Levels
from support import NAN, catalogue

UNATTENDED = """
#include <math.h>
#include <stdio.h>
#include <string.h>
#include "estimator.h"
int main(void) {
    estimator_state state;
    const estimator_real u[] = {INPUT}, y[] = {NAN};
    memset(&state, 0x7f, sizeof state);
    estimator_start(&state, y);
    for (long k = 0; k < COUNT; k++) if (estimator_step(&state, u, y)) return 1;
    printf("%.9g", state.estimate.mean[0]);
}
"""


class Mains(Plant):
    states = outputs = ("wave",)
    x0, P0, Q, R, dt, steps = 0.0, 0.0, 0.0, 1.0, 0.01, 10

    def step(self, x, u, w):
        return torch.sin(2 * math.pi * 5 * self.time) + 0 * x


class Cell(ContinuousPlant):
    states = outputs = ("soc",)
    inputs, units, excitation = ("i",), {"time": "s"}, Levels([[0.03]])
    x0, P0, Q, R, dt, steps = 0.75, 1e-6, 0.0, 1e-4, 0.01, 10

    def derivative(self, x, u, w):
        return [-u[0] / 10800]


class Vehicle(Plant):
    states = outputs = ("northing",)
    x0, P0, Q, R, dt, steps = 5.3e6, 1.0, 0.0, 4.0, 0.1, 10

    def step(self, x, u, w):
        return x + self.dt


class Tank(Cell):
    def step(self, x, u, w):
        return (x - 1e-6 * u).clamp(min=0.745)


class Cooling(Cell):
    def derivative(self, x, u, w):
        return -x / 1e6


def unattended(folder, steps, u=0.0, flags=("-O2",)):
    """Return the first state after so many steps with no readings."""
    (folder / "main.c").write_text(
        UNATTENDED.replace("COUNT", str(steps)).replace("{INPUT}", f"{{{u}}}")
    )
    subprocess.run(["cc", *flags, "main.c", "estimator.c", "-lm"], cwd=folder, check=True)
    return float(subprocess.check_output(folder / "a.out"))


def onset(caplog, name):
    return float(
        re.search(rf"In float32, {name} goes wrong after time ([\d.e+-]+)", caplog.text)[1]
    )


@pytest.mark.parametrize(
    ("plant", "method", "steps", "right"),
    [
        (Cell(), EKF(), 360_000, 0.74),
        (Vehicle(), EKF(), 100, 5_300_010),
        (Tank(), EKF(), 100_000, 0.747),
        (Tank(), EKF(), 200_000, 0.745),
        (Cooling(), EKF(), 10**6, 0.75 * math.exp(-0.01)),
        (Linear(A=[[1, 0.01], [0, 1]], C=[[1, 0]], x0=[1e5, 0.1], steps=10), KF(), 10**5, 100_100),
    ],
    ids=["charge", "offset", "inside a bound", "at a bound", "slow decay", "linear"],
)
def test_exported_sums_keep_their_small_changes(plant, method, steps, right, tmp_path, caplog):
    export(plant, method, tmp_path, dtype="float32")
    for flags in (["-O0"], ["-O3", "-march=native", "-ffp-contract=fast"]):
        assert unattended(tmp_path, steps, 0.03, flags) == pytest.approx(right, rel=9e-8)
    assert "goes wrong" not in caplog.text


@pytest.mark.parametrize(
    ("plant", "method", "options"),
    [
        (Cell(), UKF(), {}),
        (Vehicle(), UKF(), {}),
        (Cell(integrator="implicit", substeps=1), EKF(), {}),
        (Cell(), EKF(), {"target": "cuda"}),
    ],
    ids=["sigma points", "offset", "implicit", "cuda"],
)
def test_export_warns_of_changes_that_it_cannot_keep(plant, method, options, tmp_path, caplog):
    export(plant, method, tmp_path, dtype="float32", **options)
    assert 0 < onset(caplog, plant.states[0]) < 50 * plant.dt


def test_the_exported_clock_is_right_until_the_time_that_is_named(tmp_path, caplog):
    export(Mains(), EKF(), tmp_path)
    assert unattended(tmp_path, 2_160_003) == pytest.approx(0.587785, abs=1e-6)
    assert not caplog.text
    export(Mains(), EKF(), tmp_path, dtype="float32")
    time = onset(caplog, "wave")
    assert 100 < time < 21_600
    right = math.sin(2 * math.pi * 5 * 0.01 * ((steps := int(time / 0.01)) - 1))
    assert unattended(tmp_path, steps) == pytest.approx(right, abs=2e-3)


def blank(plant, rows, start=0.0):
    u = np.full((rows, len(plant.inputs)), 0.03)
    return Record(y=np.full((rows, 1), NAN), u=u, time=start + plant.dt * np.arange(rows))


class Shifts(Mains):
    def step(self, x, u, w):
        return x

    def measure(self, x):
        return x + torch.where(self.time % 0.1 < 0.05, 1, 0)


@pytest.mark.parametrize(
    ("plant", "start"), [(Cell(), 0), (Vehicle(), 0), (Mains(), 21_600), (Shifts(), 1e5)]
)
def test_a_job_on_a_log_warns_in_float32_alone(plant, start, caplog):
    options = {"compile": False, "latency": False}
    estimate(plant, EKF(), blank(plant, 40, start), **options)
    assert not caplog.text
    estimate(plant, EKF(), blank(plant, 40, start), dtype="float32", **options)
    assert start <= onset(caplog, plant.states[0]) < start + 40 * plant.dt


def test_a_job_warns_only_if_it_lasts_until_a_state_has_grown_too_large(caplog):
    plant, options = Vehicle(x0=0.0), {"runs": 2, "dtype": "float32", "latency": False}
    compare(plant, EKF(), steps=1000, **options)
    assert not caplog.text
    compare(plant, EKF(), steps=400_000, **options)
    assert onset(caplog, "northing") == pytest.approx(2**15, rel=0.1)


def test_a_stepper_warns_once_of_a_state_that_is_coarser_than_its_sensor(caplog):
    stepper = Stepper(Linear(A=1, C=1, x0=5.3e6, P0=1, Q=1, R=1e-4), KF(), dtype="float32")
    stepper.start([5.3e6])
    for _ in range(2):
        stepper.step(None, [5.3e6])
    assert caplog.text.count("at a value of 5.3e+06 it moves in steps of 0.5") == 1


@pytest.mark.parametrize("name", ["cstr", "growth", "range_bearing"])
def test_an_ordinary_job_gets_no_such_warning(name, caplog):
    plant = catalogue.plant(name)
    compare(plant, EKF(), runs=2, steps=30, dtype="float32", compile=False, latency=False)
    assert "float32" not in caplog.text
