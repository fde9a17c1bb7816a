"""Angles go the short way round, in every filter, the smoother and the scores."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from filterbench.bench import Record, compare, estimate, fit, simulate
from filterbench.bench.store.checks import check_log
from filterbench.filters import CKF, CUKF, EKF, ICUKF, KF, PF, RLS, UKF, EnKF, Joint, OpenLoop
from filterbench.filters.numerics.sigma_points import weighted_moments
from filterbench.plants import InputError, Plant, RangeBearing
from filterbench.plants.numerics.space import Space, wrap_angle
from support import EAGER, column, figures, follow, scalar_plant, scores


class Bearing(Plant):
    states, outputs, angles = ("east", "north"), ("bearing",), ("bearing",)
    x0, P0, Q, R = (-10.0, 0.0), 1.0, 0.0, 0.01

    def step(self, x, u, w):
        return x

    def measure(self, x):
        return torch.atan2(x[1], x[0])


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [(kind(), 1e-6) for kind in (KF, EKF, UKF, CKF, ICUKF, CUKF)]
    + [(PF(particles=20_000), 0.02), (EnKF(members=20_000), 0.02)],
)
def test_a_heading_is_corrected_across_pi(method, tolerance):
    plant = scalar_plant(x0=3.1, P0=0.08, R=0.02, angles=("x1", "y1"))
    (belief,) = follow(plant, method, [-3.05])
    found = belief.mean.item(), belief.cov.item(), belief.loglik.item()
    assert found == pytest.approx((-3.076637, 0.016, 0.143662), abs=tolerance)


@pytest.mark.parametrize(("method", "north"), [(EKF(), -0.207963), (UKF(), -0.207953)])
def test_a_bearing_on_the_cut(method, north):
    assert follow(Bearing(), method, [-3.1])[0].mean[1].item() == pytest.approx(north, abs=1e-6)


def test_the_moments_of_directions():
    mean, cov = weighted_moments(column(3.0, -3.1, -2.9)[None], column(0.5, 0.3, 0.2), Space((0,)))
    assert (mean.item() % math.tau, cov.item()) == pytest.approx((3.131593, 0.022117), abs=1e-6)


@given(st.floats(-1e4, 1e4) | st.sampled_from([math.pi, -math.pi]))
def test_wrapping_keeps_the_direction(angle):
    wrapped = wrap_angle(torch.tensor(angle, dtype=torch.float64)).item()
    assert -math.pi < wrapped <= math.pi
    assert math.remainder(wrapped - angle, math.tau) == pytest.approx(0, abs=1e-11)


class Rotor(Plant):
    """Its own physics wraps too, as a user's often does."""

    states, outputs, angles = ("heading", "rate"), ("heading",), ("heading",)
    x0, P0, Q, R = (0.0, 0.0), (0.09, 1e-4), (1e-3, 1e-5), 0.02
    drag, uncertain = 0.1, ("drag",)

    def step(self, x, u, w):
        heading = x[0] + x[1]
        return torch.atan2(heading.sin(), heading.cos()), (1 - self.drag) * x[1]


def turned(record, angle):
    x = record.x + torch.tensor([angle, 0], dtype=torch.float64)
    return Record(y=wrap_angle(record.y + angle), x=x)


@pytest.mark.parametrize(
    ("method", "smooth"),
    [(kind(), True) for kind in (EKF, UKF, CKF)]
    + [(kind(), False) for kind in (ICUKF, CUKF, OpenLoop, EnKF, Joint)]
    + [(PF(particles=50, regularise=1), False), (EKF(linearise_once=True), False)],
)
def test_turning_the_problem_turns_the_estimates_and_changes_no_score(method, smooth):
    record = simulate(Rotor(), runs=24, steps=6, compile=False)
    plain, across = (
        estimate(Rotor(x0=(a, 0)), {"f": method}, turned(record, a), smooth=smooth, **EAGER)
        for a in (0.0, 3.1)
    )
    heading = across.traces["f"].mean[..., 0]
    assert -math.pi < heading.min() < -3 < 3 < heading.max() <= math.pi or method == OpenLoop()
    assert wrap_angle(heading - 3.1 - plain.traces["f"].mean[..., 0]).abs().max() < 1e-9
    assert scores(across.table).value.tolist() == pytest.approx(scores(plain.table).value.tolist())
    (before,), (after,) = check_log(plain), check_log(across)
    assert after.persistence[:2] == pytest.approx(before.persistence[:2])


def test_a_simulation_wraps_and_a_fit_finds_the_same():
    record = simulate(Rotor(x0=(3.1, 0)), runs=2, steps=30, compile=False)
    for angle in (record.y, record.x[..., 0]):
        assert -math.pi < angle.min() < -3 < 3 < angle.max() <= math.pi
    across, plain = (
        fit(Rotor(x0=(3.1 + a, 0)), turned(record, a), free=["R"], starts=1, compile=False)
        for a in (0.0, -3.1)
    )
    assert across.plant.R.item() == pytest.approx(plain.plant.R.item())


def test_what_cannot_wrap_is_refused():
    with pytest.raises(InputError, match="rls needs a plant without angles"):
        RLS().check(Rotor())
    with pytest.raises(InputError, match=r"plant\.angles.*headng"):
        Rotor(angles=["headng"])


def test_range_bearing_has_its_reference_figures():
    results = compare(RangeBearing(), EKF(), runs=4000, latency=False)
    assert figures(results, "ekf", "rmse")[0] == pytest.approx(0.58, rel=0.05)
    assert figures(results, "ekf", "nees")[0] == pytest.approx(2.1, rel=0.15)
    bearing = simulate(RangeBearing(), runs=4000).y[..., 1]
    assert (bearing.diff().abs() > 3).any(1).double().mean() == pytest.approx(0.84, abs=0.02)
