"""What is believed: the Filter contract and the built-in filters."""

from filterbench.filters.ckf import CKF
from filterbench.filters.ekf import EKF
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.kf import KF
from filterbench.filters.open_loop import OpenLoop
from filterbench.filters.ukf import UKF

__all__ = ["CKF", "EKF", "KF", "UKF", "Estimate", "Filter", "OpenLoop"]
