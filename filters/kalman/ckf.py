"""The cubature Kalman filter."""

from dataclasses import dataclass

from torch import Tensor

from filterbench.filters.kalman.sigma_point_filter import SigmaPointFilter
from filterbench.filters.numerics.sigma_points import Rule, unscented_rule


@dataclass(frozen=True)
class CKF(SigmaPointFilter):
    """X = x ± sqrt(L P): 2 L points of weight 1 / 2L (Arasaratnam and Haykin, 2009)."""

    def rule(self, size: int, like: Tensor) -> Rule:
        return unscented_rule(size, alpha=1, beta=0, kappa=0, like=like)
