"""The one recursive update behind RLS, the Kalman filter for weights, and their neural kin."""

from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.numerics.linalg import matvec


class WeightFit(NamedTuple):
    weights: Tensor  # (n, outputs, runs)
    cov: Tensor  # (n, n, outputs, runs)

    @classmethod
    def of(cls, weights: Tensor, variance: float = 1.0) -> "WeightFit":
        size = len(weights)
        unit = torch.eye(size, dtype=weights.dtype, device=weights.device)[..., None, None]
        return cls(weights, (variance * unit).expand(size, *weights.shape))


def trace(cov: Tensor) -> Tensor:
    return cov.diagonal().sum(-1)


def update(
    fit: WeightFit,
    gradient: Tensor,
    error: Tensor,
    forgetting: float = 1.0,
    noise: float = 1.0,
    drift: float = 0.0,
    most_variance: float | None = None,
) -> WeightFit:
    """K = P g / (lam R + g' P g), w <- w + K e, and P <- (P - K g' P) / lam + drift I.

    `gradient` is `(n, outputs, runs)` and `error` `(outputs, runs)`. Nothing is forgotten while the
    mean variance is above `most_variance`, or P would wind up in directions that no data excite.
    """
    memory: Tensor | float = forgetting
    if most_variance is not None and forgetting < 1:
        wound_up = trace(fit.cov) > most_variance * len(gradient)
        memory = torch.where(wound_up, torch.ones_like(error), forgetting)
    cross = matvec(fit.cov, gradient)
    precision = 1 / (memory * noise + (gradient * cross).sum(0))
    # The outer product comes first, so that P stays symmetric to the last bit.
    cov = (fit.cov - cross[:, None] * cross * precision) * (1 / memory)
    if drift:
        cov = cov + WeightFit.of(fit.weights, drift).cov
    return WeightFit(fit.weights + cross * (precision * error), cov)
