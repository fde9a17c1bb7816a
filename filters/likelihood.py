"""How likely a row's readings are, with a plant's angles and saturation taken into account."""

import torch
from torch import Tensor

from filterbench.filters.numerics import censoring, linalg
from filterbench.filters.numerics.gaussian import Innovation, log_density, present_cholesky
from filterbench.plants.numerics.channels import align
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of


def compare(model: Plant, predicted: Tensor, cov: Tensor, y: Tensor) -> Innovation:
    """Compare `y` with N(predicted, cov), for one prediction or `(outputs, particles, runs)`.

    The exact readings come first. Each one at a limit then counts by the probability of its tail,
    given those before it.
    """
    sensors = sensors_of(model)
    exact = sensors.within_limits(y)
    factor, beside = present_cholesky(cov, exact), align(exact, predicted.ndim)
    error = torch.where(beside == beside, sensors.space.subtract(beside, predicted), 0)
    variance = align(linalg.diagonal(cov), error.ndim).expand_as(error)
    innovation = Innovation(*log_density(factor, error), variance)
    if not sensors.limits:
        return innovation
    white, loadings = linalg.solve_lower(factor, error), linalg.solve_lower(factor, cov)
    means = [
        row + sum(a * b for a, b in zip(loadings[:, i], white, strict=True))
        for i, row in enumerate(predicted)
    ]
    rest = cov - linalg.matmul(linalg.transpose(loadings), loadings)
    return censoring.truncate(y, sensors.limits, means, rest, innovation)[2]
