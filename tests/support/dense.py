"""A linear plant's whole record as one joint Gaussian: an oracle with no recursion in it."""

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal


def posterior(plant, u, y):
    """Return every row's mean and covariance given all of `y`, and the log-likelihood."""
    a, b, c, q, r, p0 = (getattr(plant, name).numpy() for name in ("A", "B", "C", "Q", "R", "P0"))
    rows, size = len(y), len(a)
    power = np.linalg.matrix_power
    response = np.block(
        [[power(a, i - j) if j <= i else 0 * a for j in range(rows)] for i in range(rows)]
    )
    mean = response @ np.concatenate([plant.x0.numpy(), *(b @ row for row in u[: rows - 1])])
    cov = response @ block_diag(p0, *[q] * (rows - 1)) @ response.T

    seen = ~np.isnan(y.ravel())
    sensors = block_diag(*[c] * rows)[seen]
    spread = sensors @ cov @ sensors.T + block_diag(*[r] * rows)[np.ix_(seen, seen)]
    gain = np.linalg.solve(spread, sensors @ cov).T
    error = y.ravel()[seen] - sensors @ mean
    cov = (cov - gain @ sensors @ cov).reshape(rows, size, rows, size)
    loglik = multivariate_normal(cov=spread).logpdf(error)
    return (mean + gain @ error).reshape(rows, size), np.einsum("titj->tij", cov), loglik
