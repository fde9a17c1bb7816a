"""Our UKF beside other libraries, on the same data, in float64, on one core."""

import functools

import numpy as np
import pytest
import torch

from filterbench.bench import Stepper, estimate, simulate
from filterbench.filters import UKF
from filterbench.plants import Cstr, WilliamsOtto
from support import figures, peers
from support.timing import Steps, rmse

pytestmark = pytest.mark.usefixtures("one_core")
STEPS, LONG = 100, 5000  # one run needs many steps to outweigh its start


@pytest.fixture(scope="module", params=[Cstr(), WilliamsOtto()], ids=lambda plant: plant.name)
def plant(request):
    return request.param


def assert_same_rmse(plant, record, means, tolerance):
    ours = estimate(plant, UKF(), record, compile=True, latency=False)
    np.testing.assert_allclose(rmse(record, means), figures(ours, "ukf", "rmse"), rtol=tolerance)


@pytest.mark.parametrize("compile", [True, False])
def test_ours(pace, plant, compile):
    steps = Steps(plant, UKF(), 256 if compile else 4096, 300 if compile else 25, compile)
    name = "filterbench" if compile else "filterbench with `compile=false`"
    means = pace("ukf", name, plant.name, steps, steps.units, 30 if compile else 2)
    assert_same_rmse(plant, steps.record, means, 1e-8)


def test_jax_by_hand(pace, plant):
    pytest.importorskip("jax")
    record, run = simulate(plant, runs=256, steps=STEPS), peers.jax_filter(plant)
    u, y = record.u.numpy(), record.y.numpy()
    means = pace(
        "ukf", "JAX by hand", plant.name, lambda: run(u, y).block_until_ready(), 256 * STEPS
    )
    assert_same_rmse(plant, record, means, 1e-4)


def test_casadi(pace, plant, tmp_path):
    pytest.importorskip("casadi")
    record, run = simulate(plant, runs=64, steps=STEPS), peers.casadi_filter(plant, STEPS, tmp_path)
    work = functools.partial(run, record.u.numpy(), record.y.numpy())
    means = pace("ukf", "CasADi's generated C, one run at a time", plant.name, work, 64 * STEPS)
    assert_same_rmse(plant, record, means, 1e-4)


def test_dynamax(pace, plant):
    pytest.importorskip("dynamax")
    record, run = simulate(plant, runs=256, steps=STEPS), peers.dynamax_filter(plant)
    u, y = record.u.numpy(), record.y.numpy()
    means = pace(
        "ukf",
        "dynamax 1.0.3",
        plant.name,
        lambda: run(u, y).block_until_ready(),
        256 * (STEPS + 1),
        3,
    )
    assert_same_rmse(plant, record, means, 0.002)


def test_filterpy(pace, plant):
    pytest.importorskip("filterpy")
    record = simulate(plant, runs=4, steps=STEPS)
    work = functools.partial(peers.filterpy_means, plant, record.u.numpy(), record.y.numpy())
    means = pace("ukf", "FilterPy 2.0.0, one run at a time", plant.name, work, 4 * STEPS, 3)
    assert_same_rmse(plant, record, means, 1e-4)


def test_ours_on_a_single_run(pace, plant):
    steps = Steps(plant, UKF(), 1, LONG)
    means = pace("ukf", "filterbench, one run", plant.name, steps, LONG, 30)
    assert_same_rmse(plant, steps.record, means, 1e-8)


def test_ours_stepped_by_hand(pace, plant):
    """With all that a controller's loop pays: lists in, their checks, and a belief out."""
    record, stepper = simulate(plant, steps=LONG), Stepper(plant, UKF(), compile=True)
    u, y = record.u[0].tolist(), record.y[0].tolist()

    def work():
        stepper.start(y[0])
        return [belief.mean for belief in map(stepper.step, u, y[1:])]

    means = pace("ukf", "filterbench, one run through `Stepper`", plant.name, work, LONG, 15)
    assert_same_rmse(plant, record, torch.stack(means)[None], 1e-8)
