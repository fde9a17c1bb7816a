"""The default network on a plant with too many states for it to carry their covariance."""

import numpy as np
import torch

from filterbench.bench import simulate, train
from filterbench.bench.api import distilling
from filterbench.filters import KF, Distilled
from filterbench.filters.neural.distilled import default_training
from filterbench.filters.neural.distilled.covariance_codes import FixedCorrelation, correlation_of
from filterbench.plants import DistillationColumn, Linear
from support import column, trace

BRIEF = Distilled(teacher=KF(), layers=[4, 2], epochs=1, samples=50, training_runs=4)


def chain(size):
    """Tanks in a row, with a sensor at each end."""
    flow = 0.5 * np.eye(size) + 0.3 * np.eye(size, k=-1)
    return Linear(A=flow, C=np.eye(size)[[0, -1]], x0=[0] * size, P0=1, Q=1, R=1, steps=12)


def test_its_code_gives_back_a_covariance_that_has_the_usual_correlation():
    cov = torch.tensor([[4.0, -3, 0], [-3, 9, 0], [0, 0, 0]]).double()
    coding, scale = FixedCorrelation(correlation_of(cov)), column(2, 0.5, 1)
    other = (cov * scale * scale.T)[..., None]
    found = coding.decode(coding.encode(coding.kept(other)), column(0.5, 0, 0), torch.float64)
    other[0, 0] *= 1.5
    torch.testing.assert_close(found, other)


def test_the_size_of_the_plant_chooses_the_form():
    small, large = (train(chain(size), BRIEF, compile=False).learned for size in (16, 17))
    assert (len(small["basis"]), len(large["basis"])) == (16 + 16 * 17 // 2 - 1, 17)


def test_weights_keep_their_form_whatever_the_plant_would_now_get(monkeypatch):
    plant = chain(18)
    with monkeypatch.context() as earlier:
        earlier.setattr(default_training, "is_large", lambda model: False)
        network = train(plant, BRIEF, compile=False)
    assert "correlation" not in network.learned
    assert trace(plant, network, simulate(plant, runs=2, compile=False)).std.isfinite().all()


def test_it_follows_its_teacher_with_bands_of_the_right_width():
    network = Distilled(teacher=KF(), layers=[4, 2], epochs=40, samples=2000, training_runs=128)
    plant = chain(17)
    network, record = train(plant, network, compile=False), simulate(plant, runs=8, compile=False)
    own, taught = (trace(plant, method, record) for method in (network, KF()))
    assert ((own.mean - taught.mean) / taught.std).square().mean().sqrt() < 0.05
    torch.testing.assert_close(own.std, taught.std, rtol=0.1, atol=0)


def test_distil_holds_it_against_a_fixed_gain():
    _, networks, rivals = distilling._contestants({"n": Distilled()}, DistillationColumn(stages=9))
    assert list(networks) == ["n_16x8", "n_32x32x16"]
    assert list(rivals) == ["ekf", "fixed_gain"]
