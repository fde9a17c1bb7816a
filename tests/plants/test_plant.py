import math

import numpy as np
import pytest
import torch

from filterbench.bench import compare, simulate
from filterbench.filters import UKF
from filterbench.plants import (
    CascadedTanks,
    Cstr,
    InputError,
    Levels,
    Linear,
    RandomSteps,
    Signal,
    Sine,
)
from filterbench.plants.numerics.integrators import rk4
from support import column, custom_plant, scalar_plant


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"P0": [[1, 2], [2, 1]]}, "P0 is not a covariance: it is not positive"),
        ({"P0": [[1e-20, 2e-20], [2e-20, 1e-20]]}, "P0 is not a covariance"),
        ({"P0": [[0, 1e-3], [1e-3, 1]]}, "P0 is not a covariance"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q is not a covariance: it is not symmetric"),
        ({"R": -1}, "R is not a covariance: it has a negative variance"),
        ({"R": math.nan}, "R must hold finite numbers"),
        ({"x0": [1, 2, 3]}, r"x0 must have shape \(2,\), not \(3,\)"),
        ({"C": [[1, 2, 3]]}, r"C must have shape \(1, 2\)"),
        ({"A": [[1, 2], [3]]}, "A must be numbers, in rows of equal length"),
        ({"dt": 0}, "dt must be above 0"),
        ({"dt": "fast"}, "dt must be a finite number"),
        ({"lower": 1, "upper": 0}, "lower must not be above"),
        ({"x00": 1}, "Did you mean 'x0'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Linear(**settings)


def test_a_covariance_may_be_a_matrix_a_diagonal_or_a_variance():
    for given in (2, [2, 2], [[2, 0], [0, 2]]):
        assert Cstr(Q=given).Q.tolist() == [[2, 0], [0, 2]]


def test_replace_leaves_the_original_alone():
    plant = Cstr()
    assert (plant.replace(V=2).V, plant.V, Cstr().V) == (2, 1, 1)


def test_a_step_of_the_wrong_shape_is_named():
    with pytest.raises(InputError, match=r"Custom\.step must return one channel for each of"):
        compare(custom_plant(lambda x, w: (x[0], x[0])), UKF())


@pytest.mark.parametrize("slope", [lambda x: -x, lambda x: [-x[0]]])
def test_rk4_is_of_fourth_order(slope):
    coarse, fine = (abs(rk4(slope, column(1.0), 1.0, n).item() - math.exp(-1)) for n in (8, 16))
    assert coarse / fine == pytest.approx(16, rel=0.06)


def test_cascaded_tanks_spill_and_have_a_slope_when_empty():
    plant = CascadedTanks()
    assert plant.advance(column(9.9, 11.8), column(10.0))[:, 0].tolist() == [10, 10 - plant.c]
    empty = column(0.0, -0.1).requires_grad_()
    plant.advance(empty, column(0.0)).sum().backward()
    assert empty.grad.isfinite().all()


def inputs(signal, runs=1, **settings):
    plant = scalar_plant(B=1, excitation=signal, **settings)
    return simulate(plant, runs=runs, steps=7).u[..., 0].numpy()


def test_signals():
    assert inputs(Levels([[1], [5]], hold=3))[0].tolist() == [1, 1, 1, 5, 5, 5, 1, 1]
    np.testing.assert_allclose(inputs(Sine([1], [2], [2]), dt=0.5)[0], [1, 3, 1, -1] * 2)
    steps = inputs(RandomSteps([2], [3], hold=4), runs=500)
    assert (steps[:, :4] == steps[:, :1]).all()
    assert (steps[:, 3] != steps[:, 4]).all()
    assert (steps.min(), steps.mean(), steps.max()) == pytest.approx((2, 2.5, 3), abs=0.03)


def test_a_controller_in_the_loop():
    class Deadbeat(Signal):
        def emit(self, memory, now):
            return None, 4 - now.x

    record = simulate(scalar_plant(B=1, Q=0, excitation=Deadbeat()), runs=3, steps=2)
    torch.testing.assert_close(record.x[:, 1:], torch.full((3, 2, 1), 4.0, dtype=torch.float64))


def test_the_truth_keeps_to_the_bounds_unless_the_plant_confines_it_otherwise():
    settings = {"lower": [0, None], "upper": [None, 0.1]}
    x = simulate(Linear(**settings), runs=20, steps=20).x
    assert (x[..., 0].min(), x[..., 1].max()) == (0, 0.1)
    assert x[..., 1].min() < 0
    free = type("Free", (Linear,), {"confine": lambda self, x: tuple(x)})(**settings)
    assert torch.equal(*(simulate(each, steps=20).x for each in (free, Linear())))


def test_one_input_may_be_given_bare():
    assert RandomSteps(20, 80) == RandomSteps([20], [80])
    with pytest.raises(InputError, match="rows of inputs"):
        Levels([1, 2])
