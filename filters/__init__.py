"""What is believed: the Filter contract and the built-in filters."""

from filterbench.filters.adaptive.offline import AdaptiveNN
from filterbench.filters.adaptive.online import AdaptiveNNOnline
from filterbench.filters.ckf import CKF
from filterbench.filters.cukf import CUKF
from filterbench.filters.distilled import Distilled
from filterbench.filters.ekf import EKF
from filterbench.filters.enkf import EnKF
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.hybrid_pf import HybridPF
from filterbench.filters.icukf import ICUKF
from filterbench.filters.joint import Joint
from filterbench.filters.kernels.gaussian import Innovation
from filterbench.filters.kf import KF
from filterbench.filters.narx import NARX
from filterbench.filters.open_loop import OpenLoop
from filterbench.filters.pf import PF
from filterbench.filters.predictors.mlp import MlpElm, MlpHybrid, MlpHybridFd, MlpRpe
from filterbench.filters.predictors.persistence import Persistence
from filterbench.filters.predictors.rls import RKF, RLS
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
    "Innovation",
    "Joint",
    "MlpElm",
    "MlpHybrid",
    "MlpHybridFd",
    "MlpRpe",
    "OpenLoop",
    "Persistence",
    "Threshold",
]
