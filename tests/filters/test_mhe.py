import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares, lsq_linear

from filterbench.bench import Record, Scenario, simulate
from filterbench.filters import EKF, KF, MHE
from filterbench.plants import BatchReactor2, BatchReactor3, ContinuousPlant, InputError, Linear
from support import (
    NAN,
    assert_same_estimates,
    custom_plant,
    follow,
    random_linear_plant,
    scalar_plant,
    trace,
)

CART = Linear(
    A=[[1, 0.5], [0, 0.7]],
    C=[[1, 0]],
    Q=(0.01, 0.1),
    R=0.25,
    x0=(0, 0.4),
    P0=(1, 0.5),
    lower=[None, 0],
    upper=[1.2, None],
)


def test_a_linear_plant_with_bounds_gives_what_ipopt_gave():
    beliefs = follow(CART, MHE(horizon=3), [0.8, 0.1, -0.3, NAN, 1.0, 1.9, 1.0])
    assert beliefs[4].mean.tolist() == pytest.approx([0.602788, 0.160088], abs=2e-5)
    assert beliefs[6].mean.tolist() == pytest.approx([1.2, 0.103557], abs=2e-5)
    assert beliefs[6].cov.diag().sqrt().tolist() == pytest.approx([0.344441, 0.403501], abs=2e-5)


def reactor_at_row_5(**options):
    readings = [NAN, 19.6, 21.1, 22.4, 23.0, 24.2]
    return follow(BatchReactor3(), MHE(horizon=3, **options), readings)[-1]


def test_the_batch_reactor_gives_what_ipopt_gave():
    mean = reactor_at_row_5().mean
    assert mean.tolist() == pytest.approx([0.203249, 0.096328, 0.435103], abs=2e-5)


@pytest.mark.slow
def test_its_deviations_converge_to_those_along_ipopts_estimates():
    """Row 0 has cB on a bound that does not push, which is where the solver is slowest."""
    deviations = reactor_at_row_5(iterations=25).cov.diag().sqrt()
    assert deviations.tolist() == pytest.approx([0.033774, 0.296261, 0.327719], abs=1e-6)


@pytest.mark.parametrize("horizon", [0, 1, 3, 9])
def test_with_no_bounds_one_iteration_is_the_kalman_filter(horizon):
    plant = random_linear_plant(np.random.default_rng(horizon))
    record = simulate(plant, runs=3, steps=6, scenario=Scenario(dropout=0.3), compile=False)
    ours = trace(plant, MHE(horizon=horizon, iterations=1, q_scale=2), record)
    assert_same_estimates(ours, trace(plant, KF(q_scale=2), record))


def bounded_path(plant, u, y):
    """The likeliest path of a linear plant, by SciPy on one dense problem."""
    a, b, c, x0 = (getattr(plant, name).numpy() for name in ("A", "B", "C", "x0"))
    at, unit = np.eye(len(y)), np.eye(len(a))
    terms = [(plant.P0, np.kron(at[0], unit), x0)]
    terms += [(plant.R, np.kron(at[j], c), y[j]) for j in range(len(y))]
    terms += [
        (plant.Q, np.kron(at[j + 1], unit) - np.kron(at[j], a), b @ u[j]) for j in range(len(y) - 1)
    ]
    whitened = np.vstack([np.linalg.solve(np.linalg.cholesky(v), np.c_[m, t]) for v, m, t in terms])
    bounds = np.tile(plant.lower, len(y)), np.tile(plant.upper, len(y))
    return lsq_linear(whitened[:, :-1], whitened[:, -1], bounds, method="bvls").x.reshape(
        len(y), -1
    )


@settings(max_examples=2)
@given(st.integers(0, 10**6))
def test_a_window_from_row_0_is_the_bounded_least_squares_path(seed):
    rng = np.random.default_rng(seed)
    plant = random_linear_plant(rng, states=2, inputs=1).replace(lower=-0.5, upper=[0.7, None])
    u, y = rng.normal(size=(40, 3, 1)), 2 * rng.normal(size=(40, 3, 2))
    last = follow(plant, MHE(horizon=2, iterations=20), y.swapaxes(0, 1), u.swapaxes(0, 1))[-1]
    expected = [bounded_path(plant, *run)[-1] for run in zip(u, y, strict=True)]
    np.testing.assert_allclose(last.mean, expected, atol=1e-6)


def test_a_run_stops_within_the_tolerance_whatever_the_others_do():
    inside, pressing = [0.1, 0.3], [1.0, 3.0]
    both, alone, unstopped = (
        trace(CART, MHE(horizon=1, tolerance=tolerance), Record(y=np.array(y)[..., None]))
        for tolerance, y in ((1e-3, [inside, pressing]), (1e-3, [inside]), (0, [inside]))
    )
    torch.testing.assert_close(both.mean[:1], alone.mean, rtol=1e-13, atol=0)
    assert 1e-9 < ((alone.mean - unstopped.mean) / unstopped.std).abs().max() < 1e-3


def test_noise_that_enters_the_physics_is_estimated_with_the_path():
    plant = custom_plant(lambda x, w: x * w.exp() + 0.3, disturbances=("w",), x0=1, Q=0.2, R=0.1)
    y = np.array([1.2, 2.6, 1.5])

    def path(z):
        second = z[0] * np.exp(z[1]) + 0.3
        return np.array([z[0], second, second * np.exp(z[2]) + 0.3])

    def residuals(z):
        return [z[0] - 1, *z[1:] / 0.2**0.5, *(y - path(z)) / 0.1**0.5]

    best = least_squares(residuals, [1, 0, 0], xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    assert follow(plant, MHE(horizon=2), y)[-1].mean.item() == pytest.approx(path(best)[-1])


class Forced(ContinuousPlant):
    states, inputs, outputs = ("x",), ("push",), ("y",)
    x0, P0, Q, R, substeps = 0, 1, 0.3, 0.2, 2

    def derivative(self, x, u, w):
        return torch.cos(self.time) * u[0] - x

    def measure(self, x):
        return x * (2 + torch.sin(self.time))


@pytest.mark.parametrize("plant", [Forced(), scalar_plant(A=0.8, B=1)], ids=["ode", "discrete"])
def test_each_row_keeps_its_own_input_time_and_interval(plant):
    u, y = np.random.default_rng(0).normal(size=(2, 7, 1))
    time = [0, 0.4, 1.5, 1.5, 2, 3.2, 3.3] if isinstance(plant, Forced) else [0, 1, 1, 2, 4, 5, 5]
    record = Record(y=y, u=u, time=time)
    assert_same_estimates(
        trace(plant, MHE(horizon=3, iterations=1), record), trace(plant, EKF(), record)
    )


def test_a_window_may_cross_the_cut_of_an_angle():
    plant = scalar_plant(x0=3, B=1, Q=0.1, R=0.1, angles=("x1", "y1"))
    record = Record(y=[[3.1], [-2.9], [-2.4], [3.0], [2.9]], u=[[0.2], [0.4], [-1], [0], [0]])
    ours = trace(plant, MHE(horizon=2, iterations=2), record)
    assert_same_estimates(ours, trace(plant, KF(), record))


def test_a_state_with_no_variance_stays_on_its_bound():
    plant = Linear(A=np.eye(2), C=[[1, 1]], x0=(0, 1), P0=(0, 1), Q=0, R=1, lower=0)
    beliefs = follow(plant, MHE(horizon=2), [3, -9, 15])
    found = torch.stack([belief.mean for belief in beliefs])
    np.testing.assert_allclose(found, [[0, 2], [0, 0], [0, 2.5]], atol=1e-6)


def test_the_physics_never_sees_a_state_outside_the_bounds():
    plant = custom_plant(lambda x, w: x, lambda x: (x + 0.1).sqrt(), lower=0, x0=2, R=0.01)
    assert follow(plant, EKF(), [-3, -3])[-1].mean.isnan()
    assert follow(plant, MHE(horizon=1), [-3, -3])[-1].mean.item() == pytest.approx(0, abs=1e-3)


def test_other_constraints_are_not_kept_but_counted(caplog):
    plant = scalar_plant(inequalities=[[1, 1]])
    found = trace(plant, MHE(horizon=1, iterations=1), Record(y=[[0.0], [9.0]]))
    assert found.extras["infeasible"].tolist() == [[0, 1]]
    assert "mhe keeps to `lower` and `upper`, but not to the `inequalities`" in caplog.text


def test_a_curved_constraint_is_warned_of_and_a_bound_is_not(caplog):
    class Ring(Linear):
        def constraints(self, x):
            return (x.square().sum(0) - 1,)

    follow(Linear(lower=-1), MHE(horizon=1), [[0.0]])
    assert not caplog.text
    follow(Ring(), MHE(horizon=1), [[0.0]])
    assert "or `constraints` of ring. Use icukf" in caplog.text


@pytest.mark.slow
def test_a_full_window_fits_a_kernel_and_float32_costs_it_no_more_than_an_ekf():
    plant, gaps = BatchReactor2(), []
    record = simulate(plant, runs=64, steps=40, compile=False)
    for method in (EKF(), MHE()):
        fine, rough = (
            trace(plant, method, record, compile=True, dtype=dtype).mean
            for dtype in ("float64", "float32")
        )
        gaps.append((fine - rough).abs().max())
    assert min(fine.min(), rough.min()) >= 0
    assert gaps[1] < gaps[0]


@pytest.mark.parametrize(
    ("options", "changes", "cause"),
    [
        ({"horizon": -1}, {}, "horizon"),
        ({"iterations": 0}, {}, "iterations"),
        ({"tolerance": -1}, {}, "tolerance"),
        ({"q_scale": -1}, {}, "q_scale"),
        ({}, {"saturation": {"y1": (0, 1)}}, "saturation"),
    ],
)
def test_refusals(options, changes, cause):
    with pytest.raises(InputError, match=cause):
        follow(scalar_plant(**changes), MHE(**options), [0])
