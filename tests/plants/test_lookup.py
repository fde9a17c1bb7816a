import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline

from filterbench.bench import Record, estimate
from filterbench.filters import EKF
from filterbench.plants import InputError, Lookup, Plant

POINTS, VALUES = [0, 1, 2, 4], [0, 3, 5, 6]
FINE = np.linspace(0, 4, 401)


class Gauge(Plant):
    states, outputs = ("level",), ("reading",)
    x0, P0, Q, R = 1.5, 0.04, 0.0, 0.09
    curve = Lookup(POINTS, VALUES)

    def step(self, x, u, w):
        return x

    def measure(self, x):
        return self.curve(x[0])


class FineGauge(Gauge):
    curve = Lookup(FINE, torch.tensor(np.interp(FINE, POINTS, VALUES)))


@given(st.integers(2, 40), st.integers(0, 1000))
def test_values_and_slopes_are_those_of_a_linear_spline(size, seed):
    rng = np.random.default_rng(seed)
    points, values = rng.uniform(0.1, 1, size).cumsum(), rng.normal(size=size)
    at = np.stack([points, rng.uniform(-3, points[-1] + 3, size)])
    x, spline = torch.tensor(at, requires_grad=True), make_interp_spline(points, values, k=1)
    found = Lookup(points, values)(x)
    np.testing.assert_allclose(found.detach(), spline(at), atol=1e-12)
    np.testing.assert_allclose(torch.autograd.grad(found.sum(), x)[0], spline(at, 1), atol=1e-12)


@pytest.mark.parametrize("plant", [Gauge, FineGauge])
def test_it_takes_numbers_and_passes_nan_on(plant):
    assert float(plant.curve(3)) == pytest.approx(5.5)
    assert plant.curve(torch.tensor([torch.nan])).isnan().all()
    assert plant.curve(torch.ones(2)).dtype == torch.float32
    assert plant.curve(torch.ones(2, device="meta")).is_meta


@pytest.mark.parametrize("plant", [Gauge, FineGauge])
@pytest.mark.parametrize(("dtype", "compile"), [("float32", False), ("float64", True)])
def test_the_ekf_sees_its_slope(plant, dtype, compile):
    record = Record(y=[[4.5], [np.nan], [np.nan]])
    results = estimate(plant(), [EKF()], record, dtype=dtype, compile=compile, latency=False)
    assert not results.setup.obstacles
    assert float(results.traces["ekf"].mean[0, -1]) == pytest.approx(1.66, abs=1e-5)
    assert float(results.traces["ekf"].std[0, -1]) == pytest.approx(0.12, abs=1e-5)


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        ([0, 2, 1], [0, 1, 2], "must rise, but 1 follows 2"),
        ([0, 0], [0, 1], "must rise"),
        ([0], [1], "two points or more"),
        ([0, 1], [0, 1, 2], r"values of a Lookup must have shape \(2,\)"),
        ([0, 1], [0, np.nan], "finite"),
        ("ab", [0, 1], "must be numbers"),
    ],
)
def test_a_bad_table_is_refused(points, values, message):
    with pytest.raises(InputError, match=message):
        Lookup(points, values)
