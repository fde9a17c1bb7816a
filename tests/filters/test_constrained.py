from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, minimize, nnls

from filterbench.bench import Scenario, compare, estimate, simulate
from filterbench.filters import CUKF, EKF, ICUKF, UKF, feasible
from filterbench.filters.kalman.constrained.icukf import shorten
from filterbench.filters.numerics import projection
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.linalg import cholesky
from filterbench.filters.numerics.projection import Polytope, project
from filterbench.filters.numerics.sigma_points import deviations, unscented_rule
from filterbench.plants import BatchReactor2, BatchReactor3, Cstr, Linear, WilliamsOtto
from support import NAN, column, figures, follow, random_covariance

seeds = st.integers(0, 2**32)
constrained = pytest.mark.parametrize("method", [ICUKF(), CUKF()], ids=lambda method: method.name)
COV = torch.tensor([[1, 0.5], [0.5, 2]]).double()[..., None]


def one_run(array):
    return torch.from_numpy(np.asarray(array, dtype=float))[..., None]


def test_the_reference_points():
    mean, rule = column(0.5, 1), unscented_rule(2, 1, 0, 1, COV)
    limits = feasible.region(Linear(lower=0), mean)
    spread, weights = shorten(mean, deviations(cholesky(COV), rule.offsets), limits, 2, kappa=1)
    points = [(0.5, 1), (2.2320508076, 1.8660254038), (0.5, 3.2912878475), (0, 0.75), (0.5, 0)]
    np.testing.assert_allclose((mean + spread[..., 0]).T, points, atol=1e-9)
    expected = 0.2399303118, 0.1666666667, 0.1666666667, 0.2187809192, 0.2079554357
    np.testing.assert_allclose(weights[:, 0], expected)


def test_the_reference_projection():
    assert feasible.nearest(Linear(lower=0), column(-1, 2), COV)[:, 0].tolist() == [0, 2.5]


@given(seeds, st.integers(1, 10))
def test_projection_onto_a_box_in_any_units(seed, size):
    rng = np.random.default_rng(seed)
    cov, z = random_covariance(rng, size) + 0.01 * np.eye(size), 3 * rng.normal(size=size)
    lower, upper = np.where(rng.random((2, size)) < 0.7, [[-0.5], [1]], [[-np.inf], [np.inf]])
    whiten = np.linalg.inv(np.linalg.cholesky(cov))
    expected = lsq_linear(whiten, whiten @ z, (lower, upper), method="bvls", tol=1e-14).x
    units = 10.0 ** rng.uniform(-8, 8, size)
    model = Linear(A=np.eye(size), C=np.eye(size), lower=lower * units, upper=upper * units)
    found = feasible.nearest(model, one_run(z * units), one_run(cov * np.outer(units, units)))
    np.testing.assert_allclose(found[:, 0].numpy() / units, expected, atol=1e-8)


@given(seeds, st.integers(1, 6), st.integers(1, 12))
def test_projection_onto_a_polytope(seed, size, count):
    rng = np.random.default_rng(seed)
    cov, z = random_covariance(rng, size) + 0.01 * np.eye(size), 3 * rng.normal(size=size)
    normals, limits = rng.normal(size=(count, size)), rng.random(count)
    normals[-1], limits[-1] = normals[0], limits[0]  # a repeat makes the problem degenerate
    # Lawson and Hanson's least-distance problem, by non-negative least squares.
    root = np.linalg.cholesky(cov)
    stacked, unit = np.vstack([-(normals @ root).T, normals @ z - limits]), np.eye(size + 1)[-1]
    residual = stacked @ nnls(stacked, unit)[0] - unit
    found, _ = project(one_run(z), one_run(cov), Polytope(one_run(normals), one_run(limits)))
    np.testing.assert_allclose(found[:, 0], z - root @ residual[:-1] / residual[-1], atol=1e-7)


@given(seeds)
def test_stopping_early_changes_no_projection(seed):
    """A GPU takes every pivot, and on a CPU a run takes as many as its neighbours need."""
    rng = np.random.default_rng(seed)
    region = Polytope(one_run(rng.normal(size=(6, 4))), one_run(rng.random(6)))
    problem = one_run(rng.normal(size=4)), one_run(random_covariance(rng, 4)), region
    early = project(*problem)
    with mock.patch.object(projection, "_is_outside", return_value=torch.tensor(True)):
        torch.testing.assert_close(project(*problem), early, rtol=0, atol=0)


def test_projection_moves_only_where_a_singular_covariance_allows():
    cov = one_run([[1, -1], [-1, 1]])
    assert feasible.nearest(Linear(lower=0), column(-1, 3), cov)[:, 0].tolist() == [0, 2]


class Disc(Linear):
    def constraints(self, x):
        return (x[0] ** 2 + x[1] ** 2 - 1,)


@given(seeds)
def test_projection_onto_a_curved_constraint(seed):
    rng = np.random.default_rng(seed)
    cov, z = random_covariance(rng, 2) + np.eye(2), rng.normal(size=2)
    expected = minimize(
        lambda x: (x - z) @ np.linalg.solve(cov, x - z),
        np.zeros(2),
        constraints={"type": "ineq", "fun": lambda x: 1 - x @ x},
        tol=1e-14,
    ).x
    found = feasible.nearest(Disc(), one_run(z), one_run(cov))[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-6)


class Ring(Linear):
    def constraints(self, x):
        return (1 - x.square().sum(0), x.square().sum(0) - 4)


@pytest.mark.parametrize("size", [2, 9])
def test_every_point_is_projected_onto_curves_that_bend_either_way(size):
    points = torch.randn(size, 5, 3, generator=torch.Generator().manual_seed(0)).double()
    points = points / points.norm(dim=0) * column(0.5, 0.9, 1.5, 3, 9)
    model = Ring(A=np.eye(size), C=np.eye(size))
    found = feasible.nearest(model, points, one_run(np.eye(size))[..., None].expand(-1, -1, 1, 3))
    torch.testing.assert_close(found, points / points.norm(dim=0) * column(1, 1, 1.5, 2, 2))


@constrained
def test_estimates_keep_to_inequalities_and_curves(method):
    plant = Disc(Q=0.1, inequalities=[[1, 1, 0.5]], lower=[-np.inf, -0.3])
    results = compare(plant, [method, UKF()], runs=3, steps=8, latency=False)
    for name, holds in ((method.name, True), ("ukf", False)):
        x = results.traces[name].mean
        assert (x.norm(dim=2).max() <= 1 + 1e-7) == holds
        assert (x.sum(2).max() <= 0.5 + 1e-9) == holds
    assert figures(results, method.name, "infeasible") == 0


def test_constraints_that_cannot_be_met_are_reported():
    plant = Linear(inequalities=[[1, 0, -1], [-1, 0, -1]])
    assert figures(compare(plant, ICUKF(), runs=2, steps=3), "icukf", "infeasible") == 1


@constrained
def test_the_linear_reference_step(method):
    plant = Linear(A=[[0.9, 0.1], [0, 0.8]], Q=0.1, R=0.5, lower=0)
    (mean, cov), _ = method.step(plant, Gaussian(column(50, 50), COV), column()[:0], column(51))
    np.testing.assert_allclose(mean[:, 0], [50.67105263, 40.34210526])
    np.testing.assert_allclose(cov[..., 0], [[0.33552632, 0.17105263], [0.17105263, 1.20210526]])


@pytest.mark.parametrize("plant", [Cstr(), WilliamsOtto()], ids=lambda plant: plant.name)
def test_with_no_bound_in_reach_they_equal_the_ukf(plant):
    filters = [UKF(augment=True), ICUKF(), CUKF()]
    options = {"runs": 3, "steps": 30, "latency": False, "scenario": Scenario(dropout=0.2)}
    reference, *others = compare(plant, filters, **options).traces.values()
    for trace in others:
        torch.testing.assert_close(trace[:4], reference[:4], rtol=1e-8, atol=1e-9)


def test_the_batch_reactors_transitions():
    for plant, x, expected in (
        (BatchReactor2(), (3, 1), (2.7372262774, 1.1313868613)),
        (BatchReactor3(), (0.5, 0.05, 0), (0.4412807957, 0.1082049910, 0.0589763109)),
        (BatchReactor3(), (1, 0, 4), (0.8858533823, 0.1337938432, 4.1043230049)),
        (BatchReactor3(dt=300, substeps=600), (0.5, 0.05, 0), (0.01214173, 0.18242465, 0.66557508)),
    ):
        np.testing.assert_allclose(
            plant.advance(column(*x), column()[:0])[:, 0], expected, atol=2e-8
        )


@pytest.mark.parametrize(
    ("method", "mean", "variance"),
    [
        (UKF(augment=True), (-1.36181097, 5.23181081), 30.325168),
        (ICUKF(), (0.17865940, 3.69218293), 4.981258),
        (CUKF(), (0.45040516, 3.42098455), 1.204633),
    ],
)
def test_the_first_step_on_the_two_state_reactor(method, mean, variance):
    belief = follow(BatchReactor2(), method, [NAN, 3.87])[-1]
    np.testing.assert_allclose(belief.mean, mean, atol=1e-7)
    assert belief.cov[0, 0] == pytest.approx(variance, abs=1e-6)


@pytest.mark.parametrize(
    ("plant", "medians"),
    [
        (BatchReactor2(), (3.49, 0.884, 0.0099, 0.0099)),
        (BatchReactor3(), (0.684, 0.669, 0.0185, 0.0143)),
    ],
)
def test_the_batch_reactors_need_the_bounds(plant, medians):
    record = simulate(plant, runs=200)
    results = estimate(plant, [EKF(), UKF(augment=True), ICUKF(), CUKF()], record, latency=False)
    for (name, trace), median in zip(results.traces.items(), medians, strict=True):
        final_error = (trace.mean - record.x)[:, -1].norm(dim=1)
        assert final_error.median() == pytest.approx(median, rel=0.2), name
        went_negative = (trace.mean < 0).flatten(1).any(1).double().mean()
        assert went_negative == (name in ("ekf", "ukf")), name
