"""Angles go the short way round, in every filter, the smoother and the scores."""

import math

import pytest
import torch

from filterbench.filters import CKF, CUKF, EKF, ICUKF, KF, PF, UKF, EnKF
from filterbench.filters.kernels.sigma_points import weighted_moments
from filterbench.plants import Plant
from support import column, follow, scalar_plant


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
    mean, cov = weighted_moments(column(3.0, -3.1, -2.9)[None], column(0.5, 0.3, 0.2), (0,))
    assert (mean.item() % math.tau, cov.item()) == pytest.approx((3.131593, 0.022117), abs=1e-6)
