"""The neural predictors with the faults of the listings in Izzeldin (2009), for its study alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from filterbench.filters.numerics import delays
from filterbench.filters.numerics.linalg import matvec
from filterbench.filters.numerics.recursive import WeightFit, trace, update
from filterbench.filters.predictors.mlp import MlpElm, MlpHybrid, MlpRpe, output_changes

_NEAR_ZERO = (0.0, 0.001)
# The gradient of a squared error in per cent, divided by the error, is -200 times the output's.
# `mlp_WinBgrad` has the factor 2 for the linear weights, and drops it for the hidden ones.
_HIDDEN_SCALE, _LINEAR_SCALE = -100.0, -200.0


@dataclass(frozen=True, kw_only=True)
class ListedRpe(MlpRpe):
    """P is divided by its trace, and the weights descend along P times the cost's gradient."""

    scaling: str | Mapping[str, Sequence[float]] = "none"

    hidden_range = linear_range = _NEAR_ZERO

    def update_weights(self, fit: WeightFit, gradient: Tensor, error: Tensor) -> WeightFit:
        hidden, linear = self.layers(fit._replace(weights=gradient))
        gradient = torch.cat([_HIDDEN_SCALE * hidden, _LINEAR_SCALE * linear])
        cov = update(fit, gradient, error, self.forgetting, self.noise).cov
        cov = cov / trace(cov)
        return WeightFit(fit.weights - matvec(cov, gradient) * error, cov)


@dataclass(frozen=True, kw_only=True)
class ListedElm(MlpElm):
    """The older lags repeat the newest, and the hidden weights saturate every unit."""

    scaling: str | Mapping[str, Sequence[float]] = "none"

    hidden_range, linear_range = (1.5, 3.0), (0.5, 1.0)

    def arrange(self, y: Tensor, u: Tensor) -> Tensor:
        return super().arrange(delays.filled(y[0], len(y)), delays.filled(u[0], len(u)))


@dataclass(frozen=True, kw_only=True)
class ListedHybrid(MlpHybrid):
    """The gradient is `scale` times the true one, so the hidden weights move uphill."""

    forgetting: float = 0.9
    scaling: str | Mapping[str, Sequence[float]] = "none"
    scale: float = _HIDDEN_SCALE

    hidden_range = linear_range = _NEAR_ZERO

    def gradient(self, hidden: Tensor, linear: Tensor, features: Tensor, error: Tensor) -> Tensor:
        return self.scale * super().gradient(hidden, linear, features, error)

    def update_weights(self, fit: WeightFit, gradient: Tensor, error: Tensor) -> WeightFit:
        """Nothing stops P from winding up, and the gain leaves the forgetting out."""
        weights = update(fit, gradient, error, noise=self.noise).weights
        return WeightFit(weights, update(fit, gradient, error, self.forgetting, self.noise).cov)


@dataclass(frozen=True, kw_only=True)
class ListedHybridFd(ListedHybrid):
    """Differences of the squared error, divided by the error: -2 times the true gradient.

    The report does not list that cost. `cost_scale=100` takes it in per cent, as its others are.
    """

    cost_scale: float = 1.0

    def gradient(self, hidden: Tensor, linear: Tensor, features: Tensor, error: Tensor) -> Tensor:
        nudges = 1e-3 * hidden
        up, down = (output_changes(hidden, linear, features, d) for d in (nudges, -nudges))
        change = self.cost_scale * ((error - up) ** 2 - (error - down) ** 2)
        return change / (2 * nudges * (error + math.ulp(1)))
