"""What is believed: the Filter contract and the built-in filters."""

from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.kalman.ckf import CKF
from filterbench.filters.kalman.constrained.cukf import CUKF
from filterbench.filters.kalman.constrained.icukf import ICUKF
from filterbench.filters.kalman.constrained.mhe import MHE
from filterbench.filters.kalman.ekf import EKF
from filterbench.filters.kalman.fixed_gain import FixedGain
from filterbench.filters.kalman.imm import IMM
from filterbench.filters.kalman.joint import Joint
from filterbench.filters.kalman.kf import KF
from filterbench.filters.kalman.open_loop import OpenLoop
from filterbench.filters.kalman.relinearising.iekf import IEKF
from filterbench.filters.kalman.relinearising.iplf import IPLF
from filterbench.filters.kalman.ukf import UKF
from filterbench.filters.neural.adaptive.offline import AdaptiveNN
from filterbench.filters.neural.adaptive.online import AdaptiveNNOnline
from filterbench.filters.neural.distilled import Distilled
from filterbench.filters.neural.kalman_net import KalmanNet
from filterbench.filters.neural.narx import NARX
from filterbench.filters.numerics.gaussian import Innovation
from filterbench.filters.predictors.mlp import MlpElm, MlpHybrid, MlpHybridFd, MlpRpe
from filterbench.filters.predictors.persistence import Persistence
from filterbench.filters.predictors.rls import RKF, RLS
from filterbench.filters.sampling.adapted_pf import AdaptedPF
from filterbench.filters.sampling.eakf import EAKF
from filterbench.filters.sampling.enkf import EnKF
from filterbench.filters.sampling.hybrid_pf import HybridPF
from filterbench.filters.sampling.pf import PF
from filterbench.filters.sampling.rbpf import RBPF
from filterbench.filters.threshold import Threshold
from filterbench.filters.tuning_ranges import tunable

__all__ = [
    "CKF",
    "CUKF",
    "EAKF",
    "EKF",
    "ICUKF",
    "IEKF",
    "IMM",
    "IPLF",
    "KF",
    "MHE",
    "NARX",
    "PF",
    "RBPF",
    "RKF",
    "RLS",
    "UKF",
    "AdaptedPF",
    "AdaptiveNN",
    "AdaptiveNNOnline",
    "Distilled",
    "EnKF",
    "Estimate",
    "Filter",
    "FixedGain",
    "HybridPF",
    "Innovation",
    "Joint",
    "KalmanNet",
    "MlpElm",
    "MlpHybrid",
    "MlpHybridFd",
    "MlpRpe",
    "OpenLoop",
    "Persistence",
    "Threshold",
    "tunable",
]
