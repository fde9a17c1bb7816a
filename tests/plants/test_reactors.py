"""Reference transitions come from DOP853 at a relative tolerance of 1e-13."""

import numpy as np
import pytest
from scipy.optimize import fsolve

from filterbench.bench import compare
from filterbench.filters import EKF, UKF, OpenLoop
from filterbench.plants import Cstr, WilliamsOtto
from support import column, figures


@pytest.mark.parametrize(
    ("x", "u", "w", "expected", "error"),
    [
        ((0.26, 393.95), (1, 15), (0, 0), (0.2637196855, 393.6160872), 6e-7),
        ((0.40, 385), (1.1, 12), (0.05, 0.15), (0.3894658526, 392.0522905), 5e-5),
        ((0.10, 420), (0.9, 18), (0, 0), (0.1068129819, 404.9375956), 9e-4),
    ],
)
def test_cstr_transition(x, u, w, expected, error):
    arguments = column(*x), column(*u), column(*w)
    np.testing.assert_allclose(Cstr().advance(*arguments)[:, 0], expected, atol=error, rtol=0)
    np.testing.assert_allclose(Cstr(substeps=128).advance(*arguments)[:, 0], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("x", "feeds", "expected"),
    [
        (
            (0.09, 0.39, 0.015, 0.29, 0.105, 0.11),
            (1.827, 4.79, 89.7),
            (0.0893357511, 0.3894583648, 0.0155908937, 0.2902561746, 0.1053460928, 0.1100127230),
        ),
        (
            (0.12, 0.35, 0.02, 0.30, 0.10, 0.11),
            (1.85, 5.5, 95),
            (0.1077058511, 0.3446829830, 0.0174161277, 0.3092353263, 0.1085186536, 0.1124410582),
        ),
        (
            (0, 1, 0, 0, 0, 0),
            (1.827, 4, 80),
            (0.0215379480, 0.9698869630, 0.0035233238, 0.0033664470, 0.0000031421, 0.0016821761),
        ),
    ],
)
def test_williams_otto_transition(x, feeds, expected):
    moved = WilliamsOtto().advance(column(*x), column(*feeds[1:]), column(feeds[0] - 1.827, 0, 0))
    np.testing.assert_allclose(moved[:, 0], expected, atol=2e-6, rtol=0)


@pytest.mark.parametrize(
    ("plant", "u", "expected"),
    [
        (Cstr(), (1, 15), (0.26457214, 393.95211542)),
        (Cstr(CA0=0.2, x0=(0.1, 360)), (1, 15), (0.104594, 360.3329)),
        (
            WilliamsOtto(),
            (4.79, 89.7),
            (0.08739291, 0.38991920, 0.01529719, 0.29051943, 0.10741731, 0.10945394),
        ),
    ],
)
def test_steady_state(plant, u, expected):
    def change(x):
        return plant.advance(column(*x), column(*u))[:, 0].numpy() - x

    np.testing.assert_allclose(fsolve(change, 1.001 * plant.x0.numpy()), expected, rtol=5e-6)


def assert_matches_100_runs(results, name, mean, spread):
    """Both figures are means of 100 runs, and the reference is given to three digits."""
    mean, spread = np.array(mean), np.array(spread)
    allowed = 3.5 * spread * np.sqrt(2 / 100) + 0.003 * mean
    np.testing.assert_array_less(abs(figures(results, name, "rmse") - mean), allowed)


def test_cstr_monte_carlo():
    results = compare(Cstr(), [OpenLoop(), EKF(), UKF()], latency=False)
    assert_matches_100_runs(results, "open_loop", (0.01106, 1.165), (0.00094, 0.088))
    for name in ("ekf", "ukf"):
        assert_matches_100_runs(results, name, (0.002983, 0.1388), (0.000095, 0.0030))
        assert figures(results, name, "nees") == pytest.approx(1, abs=0.02)
        assert figures(results, name, "violations") == 0


def test_williams_otto_monte_carlo():
    results = compare(WilliamsOtto(), [OpenLoop(), EKF(), UKF()], latency=False)
    spread = np.array([0.031, 0.089, 0.007, 0.040, 0.072, 0.021]) / 1000
    references = {
        "ukf": ((0.627, 1.457, 0.197, 1.005, 0.742, 0.322), 1),
        "ekf": ((0.627, 1.457, 0.197, 1.005, 0.745, 0.324), 1),
        "open_loop": ((0.993, 1.927, 0.307, 1.501, 1.173, 0.476), 2),
    }
    for name, (mean, widening) in references.items():
        assert_matches_100_runs(results, name, np.array(mean) / 1000, widening * spread)
    assert results.failures.empty
    assert figures(results, "ukf", "nees") == pytest.approx(1, abs=0.04)


def test_williams_otto_at_a_minute_a_sample():
    results = compare(WilliamsOtto(dt=60, substeps=8), UKF(), latency=False)
    expected = np.array([0.795, 1.967, 0.227, 1.248, 1.003, 0.384]) / 1000
    np.testing.assert_allclose(figures(results, "ukf", "rmse"), expected, rtol=0.04)
