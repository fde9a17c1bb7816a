"""The iterated extended Kalman filter."""

from dataclasses import dataclass

from filterbench.filters.kalman.ekf import EKF
from filterbench.filters.kalman.relinearising.iterated import IteratedFilter


@dataclass(frozen=True)
class IEKF(IteratedFilter, EKF):
    """The IEKF repeats the EKF's update x <- x⁻ + K (y - h(x) - H (x⁻ - x)), with H = dh/dx at x.

    That is Gauss-Newton's method, so where it converges, x is a mode of the posterior (Bell and
    Cathey, 1993). One iteration is the EKF.
    """
