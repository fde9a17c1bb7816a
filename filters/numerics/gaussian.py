"""Gaussian beliefs, and the one measurement update that the Kalman family shares."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.linalg import matmul, matvec, sandwich, transpose
from filterbench.plants.numerics.space import FLAT, Space


class Gaussian(NamedTuple):
    mean: Tensor  # (n, runs)
    cov: Tensor  # (n, n, runs)


class Linearisation(NamedTuple):
    """y = predicted + jacobian (x - mean) + noise, near a belief's mean."""

    predicted: Tensor  # (outputs, runs)
    jacobian: Tensor  # (outputs, states, runs)
    noise: Tensor  # (outputs, outputs, runs)

    def carry(self, cov: Tensor) -> Gaussian:
        """Return the belief about y, where x has the covariance `cov`."""
        return Gaussian(
            self.predicted, linalg.symmetrise(sandwich(self.jacobian, cov) + self.noise)
        )


class Innovation(NamedTuple):
    """An innovation compares a measurement with its prediction, over the channels present."""

    loglik: Tensor  # (runs,)
    squared: Tensor  # (runs,), e' S^-1 e
    freedom: Tensor  # (runs,), the rank of S
    variance: Tensor  # (outputs, runs), the diagonal of S, missing channels included


def mahalanobis(cholesky_factor: Tensor, error: Tensor) -> tuple[Tensor, Tensor]:
    """Return e' (L L')^-1 e and the rank of L, each `(runs,)`."""
    rank = (linalg.diagonal(cholesky_factor) != 0).to(error.dtype).sum(0)
    return linalg.solve_lower(cholesky_factor, error).square().sum(0), rank


def assess(
    predicted: Tensor, cov: Tensor, y: Tensor, space: Space = FLAT
) -> tuple[Tensor, Tensor, Innovation]:
    """Compare `y` with N(predicted, cov). Return the error, cov's Cholesky factor and the fit.

    A missing channel gets a zero column in the factor, as does one with no variance left, so
    solving with the factor ignores both.
    """
    error, factor = torch.where(y == y, space.subtract(y, predicted), 0), present_cholesky(cov, y)
    variance = linalg.diagonal(cov).expand_as(error)
    return error, factor, Innovation(*log_density(factor, error), variance)


def present_cholesky(cov: Tensor, y: Tensor) -> Tensor:
    """Return the Cholesky factor of `cov` over the channels that `y` has."""
    present = y == y
    return linalg.cholesky(torch.where(present[:, None] & present[None], cov, 0))


def log_density(cholesky_factor: Tensor, error: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return log N(error; 0, L L') for `(n, ..., runs)`, then what `mahalanobis` does."""
    squared, dof = mahalanobis(cholesky_factor, error)
    pivots = linalg.diagonal(cholesky_factor)
    half_logdet = torch.where(pivots == 0, 1, pivots).log().sum(0)
    return -0.5 * (squared + dof * math.log(2 * math.pi)) - half_logdet, squared, dof


def condition_with_gain(
    prior: Gaussian, sensor: Linearisation, y: Tensor, space: Space = FLAT
) -> tuple[Gaussian, Innovation, Tensor]:
    """Return the Kalman update and its gain, `(states, outputs, runs)`, which is 0 at a gap."""
    cross = matmul(sensor.jacobian, prior.cov)
    spread = matmul(cross, transpose(sensor.jacobian)) + sensor.noise
    error, factor, innovation = assess(sensor.predicted, spread, y, space)
    gain = linalg.gain(factor, cross)
    # Joseph's form: P - K S K' cancels to nothing when the sensor is far sharper than the prior.
    rest = linalg.identity(len(gain), gain, gain.ndim) - matmul(gain, sensor.jacobian)
    cov = linalg.symmetrise(sandwich(rest, prior.cov) + sandwich(gain, sensor.noise))
    return Gaussian(prior.mean + matvec(gain, error), cov), innovation, gain
