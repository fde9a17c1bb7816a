"""The iterated posterior linearisation filter."""

from dataclasses import dataclass

from filterbench.filters.kalman.relinearising.iterated import IteratedFilter
from filterbench.filters.kalman.ukf import UKF


@dataclass(frozen=True)
class IPLF(IteratedFilter, UKF):
    """The IPLF repeats the UKF's update x <- x⁻ + K (y - c - H (x⁻ - x)), with S = H P⁻ H' + R + V.

    c and H are the regression of h on the sigma points of the latest N(x, P), and V is the
    covariance of its residual (García-Fernández, Svensson, Morelande and Särkkä, 2015). One
    iteration is the UKF.
    """
