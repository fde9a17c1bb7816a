"""The ensemble adjustment filter, against the Kalman update, a naive one and published errors."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from filterbench.bench import Scenario, compare, estimate, simulate
from filterbench.filters import EAKF, KF
from filterbench.filters.numerics import localisation, random
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.plants import DistillationColumn, InputError, Linear, Lorenz96
from support import NAN, column, figures, random_linear_plant, scalar_plant


def update(method, plant, members, y):
    """Return the new members `(states, members)` and the estimate."""
    model, key = plant.to("cpu", torch.float64), random.keys(0, torch.arange(1))
    (x, _), found = method._update(model, (torch.tensor(members)[..., None], key), column(*y))
    return x[..., 0].numpy(), found


def assert_is_kalman_update(plant, members, y):
    belief = Gaussian(column(*members.mean(1)), torch.tensor(np.atleast_2d(np.cov(members))))
    belief = belief._replace(cov=belief.cov[..., None])
    expected = KF().update(plant.to("cpu", torch.float64), belief, column(*y))[1]
    found = update(EAKF(inflation=1), plant, members, y)[1]
    torch.testing.assert_close(found[:4], expected[:4], rtol=1e-8, atol=1e-8)


@settings(max_examples=20)
@given(st.integers(0, 999), st.lists(st.booleans(), min_size=3, max_size=3), st.booleans())
def test_with_no_taper_it_is_the_kalman_update_of_its_members(seed, missing, has_perfect_sensor):
    rng = np.random.default_rng(seed)
    noise = rng.uniform(0.1, 2, 3) * [1, not has_perfect_sensor, 1]
    plant = random_linear_plant(rng, states=4, outputs=3).replace(R=noise)
    y = np.where(missing, NAN, rng.normal(size=3))
    assert_is_kalman_update(plant, rng.normal(size=(4, 9)), y)


@pytest.mark.parametrize(
    ("plant", "y"),
    [
        (Linear(A=np.eye(2), C=np.eye(2), R=1, saturation={"y1": (None, 0.5)}), [0.5, -1]),
        (Linear(A=np.eye(2), C=[[1, 0.3], [1, 0.3]], R=0), [1, 1]),
    ],
    ids=["a reading at its limit", "two perfect sensors alike"],
)
def test_awkward_readings_count_as_in_the_kalman_update(plant, y):
    assert_is_kalman_update(plant, np.random.default_rng(0).normal(size=(2, 6)), y)


def test_a_tapered_update_is_the_naive_one():
    rng, size, count = np.random.default_rng(1), 10, 5
    members, y = rng.normal(size=(size, count)), rng.normal(size=size)
    mean, spread = members.mean(1), members - members.mean(1, keepdims=True)
    for site in range(size):
        distance = np.array([min(abs(site - i), size - abs(site - i)) for i in range(size)])
        own = spread[site].copy()
        variance = own @ own / (count - 1) + 1
        gain = localisation.gaspari_cohn(distance / 2) * (spread @ own) / ((count - 1) * variance)
        mean = mean + gain * (y[site] - mean[site])
        spread = spread - np.outer(gain, own) / (1 + variance**-0.5)
    found, _ = update(EAKF(inflation=1.1, radius=2), Lorenz96(size=size), members, y)
    assert found == pytest.approx(mean[:, None] + 1.1 * spread)


def test_the_taper_has_its_known_values():
    found = localisation.gaspari_cohn(np.array([0, 0.5, 1, 1.5, 2, 3]))
    assert found == pytest.approx([1, 263 / 384, 5 / 24, 19 / 1152, 0, 0])


def test_a_reading_moves_the_states_nearby_and_those_with_no_position():
    plant = DistillationColumn(stages=9, thermometers=[2])
    members = plant.x0.numpy()[:, None] + 0.01 * np.random.default_rng(0).normal(size=(19, 6))
    found, _ = update(EAKF(radius=1), plant, members, [350.0])
    moved = np.array(plant.states)[abs(found - members).max(1) > 1e-12]
    assert moved.tolist() == ["x1", "x2", "x3", "M1", "M2", "M3", "zF"]


@pytest.mark.parametrize(
    ("method", "plant", "message"),
    [
        (EAKF(radius=0), Lorenz96(), "radius"),
        (EAKF(radius=2), scalar_plant(), "needs positions"),
        (EAKF(), Linear(A=np.eye(2), C=np.eye(2), R=[[1, 0.5], [0.5, 1]]), "independent"),
    ],
)
def test_what_it_cannot_do_is_refused(method, plant, message):
    with pytest.raises(InputError, match=message):
        compare(plant, method)


@pytest.mark.kernels
@pytest.mark.parametrize(
    "plant",
    [
        DistillationColumn(stages=8, substeps=1, dt=0.02),
        pytest.param(Lorenz96(burn_in=0), marks=pytest.mark.slow),
    ],
    ids=lambda plant: plant.name,
)
def test_a_tapered_kernel_agrees_with_torch(plant):
    method = EAKF(members=7, radius=3)
    record = simulate(plant, runs=2, steps=4, scenario=Scenario(dropout=0.2), compile=False)
    kernel, eager = (
        estimate(plant, method, record, compile=c, latency=False) for c in (True, False)
    )
    assert kernel.setup.compiled == ["eakf"]
    torch.testing.assert_close(kernel.traces["eakf"].mean, eager.traces["eakf"].mean)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "published"), [(EAKF(28, 1.02), 0.18), (EAKF(7, 1.07, radius=8), 0.23)]
)
def test_it_has_the_published_errors_on_lorenz96(method, published):
    """These are the figures of DAPPER's table, for the settings of Sakov and Oke (2008)."""
    results = compare(Lorenz96(), method, latency=False)
    assert figures(results, "eakf", "spatial_rmse") == pytest.approx(published, abs=0.01)
