"""A fit must not depend on the units of its unknowns, even where the first guess hides them."""

import numpy as np
import pytest
import torch
from scipy.optimize import curve_fit

from filterbench.bench import Record, fit
from filterbench.filters import EKF
from filterbench.plants import Plant

READINGS = np.array([2.0, 1.31, 0.83, 0.55, 0.36])


class Decay(Plant):
    states = outputs = ("p",)
    x0, P0, Q, R, dt = 2.0, 0.0, 0.0, 1e-4, 86400.0
    k = 0.0

    def step(self, x, u, w):
        return x * torch.exp(-self.k * self.dt + 0 * x)


class Dilution(Decay):
    def step(self, x, u, w):
        return x / (1 + self.k * self.dt)


class Absorbance(Plant):
    states, outputs = ("c",), ("light",)
    x0, P0, Q, R = 0.0, 0.0, 0.0, 1e-4

    def step(self, x, u, w):
        return 2 * x

    def measure(self, x):
        return 3 * torch.exp(-1e8 * x)


def fitted(plant, free, **options):
    record = Record(y=READINGS[:, None])
    found = fit(plant, record, filter=EKF(), free=free, **{"starts": 1} | options)
    assert not found.warnings
    return found.parameters[["value", "standard_error"]].to_numpy()


@pytest.mark.parametrize(
    "options", [{}, {"starts": 16}, {"bounds": {"k": (0, None)}}, {"bounds": {"k": (-1, 1)}}]
)
def test_a_tiny_rate_from_a_first_guess_of_zero(options):
    ((value, error),) = fitted(Decay(), ["k"], **options)
    assert value == pytest.approx(4.99444e-6, rel=1e-5)
    assert error == pytest.approx(3.802e-8, rel=1e-3)


@pytest.mark.parametrize("dt", [1e-12, 1e-6, 1.0, 1e3, 1e15])
def test_the_unit_of_time_changes_nothing(dt):
    expected = np.array([[4.99444e-6, 3.802e-8]]) * 86400
    assert dt * fitted(Decay(dt=dt), ["k"]) == pytest.approx(expected, rel=1e-3)


def test_a_first_guess_far_too_large():
    growth = np.exp(4.99444e-6 * 86400)
    expected = np.array([[(growth - 1) / 86400, 3.802e-8 * growth]])
    found = fitted(Dilution(k=1.0), ["k"], bounds={"k": (0, None)})
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_tiny_start_that_is_guessed_as_zero():
    def light(row, c):
        return 3 * np.exp(-c * 2**row)

    (value,), ((variance,),) = curve_fit(
        light, np.arange(5), READINGS, [0.3], sigma=np.full(5, 0.01), absolute_sigma=True
    )
    expected = np.array([[value, variance**0.5]])
    assert 1e8 * fitted(Absorbance(), ["x0"]) == pytest.approx(expected, rel=1e-3)
