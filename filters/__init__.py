"""What is believed: the Filter contract and the built-in filters."""

from filterbench.filters.adaptive_nn import AdaptiveNN
from filterbench.filters.adaptive_nn_online import AdaptiveNNOnline
from filterbench.filters.ckf import CKF
from filterbench.filters.cukf import CUKF
from filterbench.filters.distilled import Distilled
from filterbench.filters.ekf import EKF
from filterbench.filters.enkf import EnKF
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.hybrid_pf import HybridPF
from filterbench.filters.icukf import ICUKF
from filterbench.filters.joint import Joint
from filterbench.filters.kf import KF
from filterbench.filters.mlp import MlpElm, MlpHybrid, MlpHybridFd, MlpRpe
from filterbench.filters.narx import NARX
from filterbench.filters.open_loop import OpenLoop
from filterbench.filters.persistence import Persistence
from filterbench.filters.pf import PF
from filterbench.filters.rls import RKF, RLS
from filterbench.filters.threshold import Threshold
from filterbench.filters.ukf import UKF

__all__ = [
    "CKF",
    "CUKF",
    "EKF",
    "ICUKF",
    "KF",
    "NARX",
    "PF",
    "RKF",
    "RLS",
    "UKF",
    "AdaptiveNN",
    "AdaptiveNNOnline",
    "Distilled",
    "EnKF",
    "Estimate",
    "Filter",
    "HybridPF",
    "Joint",
    "MlpElm",
    "MlpHybrid",
    "MlpHybridFd",
    "MlpRpe",
    "OpenLoop",
    "Persistence",
    "Threshold",
]
