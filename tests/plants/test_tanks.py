import pytest
import torch

from filterbench.bench import compare, simulate
from filterbench.bench.core import builders
from filterbench.filters import EKF, KF
from filterbench.plants import (
    CustomTank,
    Handover,
    InputError,
    Levels,
    Pulse,
    Ramps,
    SingleTank,
    SplitTank,
    Sum,
)
from support import column, figures, scalar_plant

LEVELS = {  # at 5, 60 and 100 s, for the single, split and custom tanks
    "pulse_feed": [(0.964326, 0.001273, 0), (0.672281, 0.091745, 3e-6), (1.255466, 0.163621, 0)],
    "sine_feed": [
        (-0.302908, 0.451625, -0.548536),
        (0.130585, 0.207255, -0.105216),
        (0.405934, 0.247862, -0.023010),
    ],
    "nominal": [
        (2.161417, 1.952897, 0.951464),
        (2.302866, 1.799001, 1.394788),
        (4.661400, 3.411484, 2.976990),
    ],
    "torricelli": [
        (4.553003, 3.495032, 1.716149),
        (3.201371, 4.568918, 2.363620),
        (10.368092, 19.987394, 10.762113),
    ],
}


@pytest.mark.parametrize("name", LEVELS)
def test_reference_responses(name):
    for plant, levels in zip((SingleTank(), SplitTank(), CustomTank()), LEVELS[name], strict=True):
        scenario = builders.scenario(builders.builtin("scenario", name), plant)
        level, outflow = simulate(plant, scenario=scenario, steps=200).y[0, [10, 120, 200]].T
        assert level.tolist() == pytest.approx(levels, abs=6e-7)
        torch.testing.assert_close(outflow, level.sqrt() if name == "torricelli" else level)


def test_the_single_tank_is_a_first_order_lag():
    plant = SingleTank()
    assert plant.advance(column(1.0), column(0.0)).item() == pytest.approx(0.7165314, abs=1e-7)
    assert plant.advance(column(0.0), column(1.0)).item() == pytest.approx(0.2834686, abs=1e-7)


def test_linear_tanks_suit_the_kalman_filter():
    plant = SplitTank(P0=0.1, Q=1e-3, R=1e-2)
    results = compare(plant, [KF(), EKF()], runs=3, steps=10, latency=False)
    assert figures(results, "kf", "loglik") == pytest.approx(figures(results, "ekf", "loglik"))
    with pytest.raises(InputError, match="needs a linear plant"):
        compare(plant.replace(flow="torricelli"), KF())


def test_the_start_follows_the_settings_unless_it_is_given():
    assert SingleTank().replace(flow="torricelli").x0.item() == 1.5**2
    assert SingleTank(x0=7).replace(flow="torricelli").x0.item() == 7
    with pytest.raises(InputError, match=r"plant\.flow 'toricelli'\. Did you mean 'torricelli'"):
        SingleTank(flow="toricelli")


def test_an_empty_torricelli_tank_has_a_finite_slope():
    empty = column(0.0, 0.0).requires_grad_()
    SplitTank(flow="torricelli").advance(empty, column(0.0)).sum().backward()
    assert empty.grad.isfinite().all()


@pytest.mark.parametrize(
    ("signal", "values"),
    [
        (Pulse([1], [3], period=4), [3, 3, 1, 1, 3, 3]),
        (Ramps([1, 3, 4, 4], [[0], [1], [1], [5]]), [0, 0, 0.5, 1, 5, 5]),
        (Sum([Levels([[1], [2]]), Levels([[10]])]), [11, 12, 11, 12, 11, 12]),
        (Handover(Levels([[1]]), Levels([[2]]), at=2), [1, 1, 2, 2, 2, 2]),
    ],
)
def test_signals_of_time(signal, values):
    assert simulate(scalar_plant(B=1, excitation=signal), steps=5).u.flatten().tolist() == values


def test_bad_signals_are_named():
    with pytest.raises(InputError, match="must not run backwards"):
        Ramps([2, 1], [[0], [1]])
    with pytest.raises(InputError, match="parts must be signals"):
        Sum([1, 2])
