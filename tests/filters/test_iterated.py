import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

from filterbench.bench import Record, Scenario, compare, estimate, simulate
from filterbench.filters import EKF, IEKF, IPLF, KF, MHE, UKF
from filterbench.plants import Growth, InputError, Plant, RangeBearing
from support import assert_same_estimates, figures, follow, random_linear_plant, trace


class Radar(Plant):
    states, outputs, angles = ("px", "py"), ("range", "bearing"), ("bearing",)
    x0, P0, Q, R = (-20, 4), (16, 36), 1, (0.25, 0.0025)

    def step(self, x, u, w):
        return x

    def measure(self, x):
        return torch.hypot(*x), torch.atan2(x[1], x[0])


@pytest.mark.parametrize(
    ("method", "mean", "deviations"),
    [
        (IEKF(iterations=1), (-24.973886, -2.834088), (0.524360, 0.990319)),
        (IEKF(), (-23.546688, -4.294735), (0.530890, 1.157458)),
        (IPLF(iterations=1), (-23.701590, -3.180719), (1.245221, 1.103297)),
        (IPLF(), (-23.518571, -4.289259), (0.532044, 1.158007)),
    ],
)
def test_the_worked_case_across_the_cut(method, mean, deviations):
    (belief,) = follow(Radar(), method, [[24, -2.95]])
    assert belief.mean.tolist() == pytest.approx(mean, abs=1e-6)
    assert belief.cov.diag().sqrt().tolist() == pytest.approx(deviations, abs=1e-6)


@pytest.mark.parametrize("robust", [None, "huber"])
@pytest.mark.parametrize(("iterated", "plain"), [(IEKF, EKF), (IPLF, UKF)])
def test_one_iteration_is_the_plain_filter(iterated, plain, robust):
    record = simulate(Growth(), runs=3, steps=5, scenario=Scenario(dropout=0.2), compile=False)
    assert_same_estimates(
        trace(Growth(), iterated(iterations=1, robust=robust), record),
        trace(Growth(), plain(robust=robust), record),
    )


@pytest.mark.parametrize(
    ("robust", "saturation"), [(None, {}), ("student", {}), ("gate", {}), (None, {"y1": (-1, 1)})]
)
@pytest.mark.parametrize("iterated", [IEKF, IPLF])
def test_with_a_linear_sensor_more_iterations_change_nothing(iterated, robust, saturation):
    plant = random_linear_plant(np.random.default_rng(0)).replace(saturation=saturation)
    rough = Scenario(dropout=0.2, outliers=0.3, outlier_scale=30)
    record = simulate(plant, runs=4, steps=4, scenario=rough, compile=False)
    assert_same_estimates(
        trace(plant, iterated(iterations=3, robust=robust), record),
        trace(plant, KF(robust=robust), record),
    )


@pytest.mark.parametrize(("iterated", "plain"), [(IEKF, EKF), (IPLF, UKF)])
def test_the_innovation_is_that_of_the_first_pass(iterated, plain):
    ours, theirs = (follow(Radar(), each(), [[24, -2.95]])[0] for each in (iterated, plain))
    torch.testing.assert_close(ours[2:4], theirs[2:4], rtol=1e-12, atol=0)


@settings(max_examples=10)
@given(st.floats(15, 30), st.floats(2.5, 3.1))
def test_a_converged_iekf_is_at_the_posterior_mode(distance, bearing):
    def residuals(x):
        misses = distance - np.hypot(*x), np.angle(np.exp(1j * bearing) / complex(*x))
        return [(x[0] + 20) / 4, (x[1] - 4) / 6, misses[0] / 0.5, misses[1] / 0.05]

    mode = least_squares(residuals, [-20, 4], xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    (belief,) = follow(Radar(), IEKF(iterations=15), [[distance, bearing]])
    assert belief.mean.tolist() == pytest.approx(mode, abs=1e-5)


def test_mhe_with_no_horizon_converges_to_the_iekf():
    record = Record(y=[[24, -2.95], [23, 3.1], [np.nan, -3.0]])
    ours, theirs = MHE(horizon=0, iterations=12, tolerance=0), IEKF(iterations=12)
    assert_same_estimates(trace(Radar(), ours, record), trace(Radar(), theirs, record))


@pytest.mark.slow
def test_iterating_mends_the_ekf_on_range_and_bearing():
    results = compare(RangeBearing(), [EKF(), IEKF()], runs=4000, latency=False)
    assert figures(results, "iekf", "rmse")[0] == pytest.approx(0.420, rel=0.03)
    assert figures(results, "iekf", "nees") == pytest.approx(1, abs=0.03)
    assert figures(results, "ekf", "nees") > 1.5


def test_refusals():
    with pytest.raises(InputError, match="iterations"):
        follow(Radar(), IPLF(iterations=0), [[1, 1]])
    with pytest.raises(InputError, match="smooth"):
        estimate(Radar(), IEKF(), Record(y=[[24, -2.95]] * 2), smooth=True)
