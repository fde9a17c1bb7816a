import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import mahalanobis
from filterbench.filters.numerics.jacobian import linearise_step
from filterbench.filters.numerics.sigma_points import deviations, moments, unscented_rule
from filterbench.plants import Cstr, WilliamsOtto
from support import column, random_covariance

seeds = st.integers(0, 2**32)
sizes = st.sampled_from([1, 2, 3, 6, 8, 9, 20])


def batch(*matrices):
    return torch.from_numpy(np.stack(matrices, axis=-1))


@given(seeds, sizes, sizes, sizes)
def test_matmul(seed, n, k, m):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(n, k, 3)), rng.normal(size=(k, m, 1))
    product = linalg.matmul(torch.from_numpy(a), torch.from_numpy(b))
    np.testing.assert_allclose(product, np.einsum("nkr,km->nmr", a, b[..., 0]), atol=1e-12)


@given(seeds, sizes)
def test_cholesky_and_solves_in_any_units(seed, size):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.uniform(-12, 12, size)
    plain = random_covariance(rng, size) + np.eye(size)
    root = linalg.cholesky(batch(plain * np.outer(units, units)))
    np.testing.assert_allclose(
        root[..., 0].numpy() / units[:, None], np.linalg.cholesky(plain), atol=1e-11
    )
    b = rng.normal(size=size)
    solved = linalg.solve_upper(root, linalg.solve_lower(root, batch(b * units)))
    np.testing.assert_allclose(solved[:, 0].numpy() * units, np.linalg.solve(plain, b), atol=1e-11)


@given(seeds, sizes, st.floats(0, 1))
def test_a_singular_covariance_keeps_its_rank(seed, size, share):
    rng = np.random.default_rng(seed)
    rank = round(share * size)
    factor = np.linalg.qr(rng.normal(size=(size, size)))[0][:, :rank]
    cov = factor @ factor.T
    root = linalg.cholesky(batch(cov), tolerance=1e-8)
    np.testing.assert_allclose(root[..., 0] @ root[..., 0].T, cov, atol=1e-6)
    z = rng.normal(size=rank)
    squared, found = mahalanobis(root, batch(factor @ z))
    assert (found.item(), squared.item()) == pytest.approx((rank, z @ z), rel=1e-4)


@pytest.mark.parametrize("size", [2, 12])
def test_nan_is_not_hidden_and_does_not_spread(size):
    root = linalg.cholesky(batch(np.eye(size), np.full((size, size), np.nan)))
    np.testing.assert_allclose(root[..., 0], np.eye(size))
    assert root[..., 1].isnan().any()


@given(seeds, sizes, st.floats(0.3, 2), st.floats(0, 2), st.floats(0, 3))
def test_sigma_points_carry_their_moments(seed, size, alpha, beta, kappa):
    rng = np.random.default_rng(seed)
    mean, cov = batch(rng.normal(size=size)), batch(random_covariance(rng, size) + np.eye(size))
    rule = unscented_rule(size, alpha, beta, kappa, mean)
    points = mean[:, None] + deviations(linalg.cholesky(cov), rule.offsets)
    torch.testing.assert_close(tuple(moments(points, rule)), (mean, cov))


@pytest.mark.parametrize("plant", [Cstr(), Cstr(substeps=1), WilliamsOtto()])
def test_the_step_jacobian_matches_finite_differences(plant):
    size, u = len(plant.states), column(*plant.excitation.low)
    point = torch.cat([plant.x0, torch.zeros(plant.noise_size)])[:, None]
    nudges = 1e-6 * torch.eye(len(point), dtype=torch.float64)
    up, down = (plant.advance(z[:size], u, z[size:]) for z in (point + nudges, point - nudges))
    mean, jacobian = linearise_step(plant, point[:size], u)
    torch.testing.assert_close(mean, plant.advance(point[:size], u))
    torch.testing.assert_close(jacobian[..., 0], (up - down) / 2e-6, rtol=1e-5, atol=1e-7)
