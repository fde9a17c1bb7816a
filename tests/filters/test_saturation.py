"""A reading at a sensor's limit says only that the true one is at least that far out."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from filterbench.bench import Record, compare, estimate, fit, simulate
from filterbench.bench.store.checks import check_log
from filterbench.filters import CKF, CUKF, EKF, ICUKF, KF, PF, UKF, EnKF
from filterbench.filters.numerics.censoring import upper_tail
from filterbench.plants import InputError, Linear, Plant
from support import EAGER, NAN, column, figures, follow, scalar_plant

METHODS = [(kind(), 1e-6) for kind in (KF, EKF, UKF, CKF, ICUKF)]
METHODS += [(PF(particles=40_000), 0.02), (EnKF(members=40_000), 0.02)]


@pytest.mark.parametrize(("method", "tolerance"), METHODS)
@pytest.mark.parametrize(("sign", "limits", "y"), [(1, (None, 5), 5), (-1, (-5, 9), -7)])
def test_a_reading_at_or_past_a_limit(method, tolerance, sign, limits, y):
    plant = scalar_plant(x0=5.5 * sign, R=0.25, saturation={"y1": limits})
    (belief,) = follow(plant, method, [y])
    found = sign * belief.mean.item(), belief.cov.item(), belief.loglik.item()
    assert found == pytest.approx((5.980002, 0.577597, -0.396546), abs=tolerance)


@pytest.mark.parametrize("method", [KF(), PF(particles=20), EnKF()])
def test_other_readings_are_treated_as_ever(method):
    found, expected = (
        follow(scalar_plant(saturation=limits), method, [1, NAN, -2])[-1]
        for limits in ({"y1": (-5, 5)}, {})
    )
    torch.testing.assert_close(found[:4], expected[:4])


@given(st.floats(-40, 1e4) | st.floats(5, 15))
def test_the_tail_is_right_however_far_out(edge):
    hazard = (2 / np.pi) ** 0.5 / special.erfcx(edge / 2**0.5)
    for dtype, tolerance in (torch.float64, 1e-11), (torch.float32, 1e-4):
        log_probability, excess = upper_tail(torch.tensor(edge, dtype=dtype))
        found = log_probability.item(), excess.item() + edge
        assert found == pytest.approx((special.log_ndtr(-edge), hazard), tolerance, tolerance)


C, NOISE = np.array([[1, 0], [1, 1], [0.5, -1]]), 0.5 * np.eye(3) + 0.3
CORRELATED = Linear(A=np.eye(2), C=C, R=NOISE, saturation={"y2": (None, 1), "y3": (-0.5, None)})
JOINT = np.block([[C @ C.T + NOISE, C], [C.T, np.eye(2)]])  # of the readings and the state
GAIN = JOINT[0] / JOINT[0, 0]


@pytest.mark.parametrize(("method", "tolerance"), [METHODS[0], *METHODS[-2:]])
def test_a_limit_beside_a_correlated_reading_agrees_with_rejection_sampling(method, tolerance):
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(5), JOINT, 400_000)
    draws += np.outer(0.4 - draws[:, 0], GAIN)
    kept = draws[draws[:, 1] >= 1, 3:]
    loglik = stats.norm.logpdf(0.4, scale=JOINT[0, 0] ** 0.5) + np.log(len(kept) / len(draws))
    (belief,) = follow(CORRELATED, method, [(0.4, 1, NAN)])
    found = [*belief.mean, *belief.cov.flatten(), belief.loglik]
    expected = [*kept.mean(0), *np.cov(kept.T).flatten(), loglik]
    assert found == pytest.approx(expected, abs=0.01 + tolerance)


@pytest.mark.parametrize(("method", "tolerance"), [METHODS[0], METHODS[-1]])
def test_two_limits_are_matched_in_turn(method, tolerance):
    mean, cov = 0.4 * GAIN, JOINT - np.outer(GAIN, JOINT[0])
    for i, ends in (1, (1, np.inf)), (2, (-np.inf, -0.5)):
        std, gain = cov[i, i] ** 0.5, cov[i] / cov[i, i]
        tail = stats.truncnorm(*(np.array(ends) - mean[i]) / std, mean[i], std)
        mean = mean + gain * (tail.mean() - mean[i])
        cov = cov + np.outer(gain, gain) * (tail.var() - cov[i, i])
    (belief,) = follow(CORRELATED, method, [(0.4, 1, -0.5)])
    expected = [*mean[3:], *cov[3:, 3:].flatten()]
    assert [*belief.mean, *belief.cov.flatten()] == pytest.approx(expected, abs=tolerance)


def test_a_simulation_clips_and_the_filters_stay_consistent():
    plant, free = Linear(saturation={"y1": (-0.2, 0.3)}), Linear()
    clipped, whole = (simulate(p, runs=8, steps=9, compile=False).y for p in (plant, free))
    assert clipped.equal(whole.clamp(-0.2, 0.3))
    results = compare(plant, [KF(), PF(particles=300)], runs=256, latency=False)
    assert not results.setup.obstacles
    for name, metric in ("kf", "nees"), ("kf", "nis"), ("pf", "nis"):
        assert figures(results, name, metric) == pytest.approx(1, abs=0.06)
    assert figures(results, "kf", "rmse") == pytest.approx(figures(results, "pf", "rmse"), 0.05)


def test_a_right_model_is_not_faulted_for_its_saturation():
    plant = scalar_plant(A=0.98, Q=0.1, R=0.05, saturation={"y1": (None, 0.5)})
    results = estimate(plant, KF(), simulate(plant, steps=1500, compile=False), **EAGER)
    assert not check_log(results)[0].innovations.faults(1)


def test_the_smoother_takes_a_limit_back_to_earlier_rows():
    plant = scalar_plant(x0=5.5, Q=0, R=0.25, saturation={"y1": (None, 5)})
    trace = estimate(plant, KF(), Record(y=column(NAN, 5)), smooth=True, **EAGER).traces["kf"]
    found = trace.mean[0, 0].item(), trace.std[0, 0].item() ** 2
    assert found == pytest.approx((5.980002, 0.577597), abs=1e-6)


def test_a_fit_is_the_tobit_estimate():
    y = np.random.default_rng(0).normal(1, 2, 60).clip(max=1.5)
    plant = scalar_plant(P0=0, Q=0, saturation={"y1": (None, 1.5)})
    found = fit(plant, Record(y=y[:, None]), free=["x0", "R"], starts=1, compile=False).plant

    def cost(p):
        return -np.where(y < 1.5, stats.norm.logpdf(y, *p), stats.norm.logsf(y, *p)).sum()

    expected = optimize.minimize(cost, [0, 1], bounds=[(None, None), (0.1, None)]).x
    assert [found.x0.item(), found.R.item() ** 0.5] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"saturation": {"level": (0, 1)}}, "level"),
        ({"saturation": {"y1": 5}}, r"\(low, high\)"),
        ({"saturation": {"y1": (2, 1)}}, "below its high"),
        ({"saturation": {"y1": (NAN, 1)}}, "finite"),
        ({"saturation": {"y1": (0, 1)}, "angles": ["y1"]}, "both"),
        ({"saturation": (0, 5)}, "must map"),
        ({"delays": 3}, "must map"),
        ({"angles": 1}, "must list"),
    ],
)
def test_a_wrong_declaration_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        scalar_plant(**settings)


def test_cukf_says_that_it_cannot():
    with pytest.raises(InputError, match="Use icukf"):
        CUKF().check(scalar_plant(saturation={"y1": (0, 1)}))


def test_a_plant_that_reads_its_own_limits_keeps_its_results(caplog):
    class Own(Plant):
        states = outputs = ("x",)
        x0, P0, Q, R, saturation = 5.5, 1.0, 0.0, 0.25, {"x": (0, 5)}

        def step(self, x, u, w):
            return [row.clamp(*self.saturation["x"]) for row in x]

    assert follow(Own(), EKF(), [5])[0].mean.item() == pytest.approx(5.1)
    assert "Own reads self.saturation" in caplog.text
