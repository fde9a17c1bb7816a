import math

import numpy as np
import pytest
import torch
from scipy.linalg import solve_discrete_are

from filterbench.bench import Scenario, compare, estimate, simulate, train
from filterbench.filters import EKF, KalmanNet
from filterbench.filters.neural.learning import gain_network
from filterbench.plants import InputError, Linear, Lorenz96, LorenzTaylor, RangeBearing
from support import NAN, figures, follow
from support.kernels import normal


def test_the_lorenz_step_is_the_series_of_its_matrix():
    x = np.array([3.0, -2.0, 20.0])
    a = 0.02 * np.array([[-10, 10, 0], [28 - x[2], -1, 0], [x[1], 0, -8 / 3]])
    for order in (2, 5):
        series = sum(np.linalg.matrix_power(a, j) / math.factorial(j) for j in range(order + 1))
        moved = LorenzTaylor(order=order).advance(torch.tensor(x)[:, None], torch.empty(0, 1))
        np.testing.assert_allclose(moved[:, 0], series @ x, rtol=1e-14)


def test_the_network_is_the_published_one_in_torchs_own_layers():
    weights = gain_network.first_weights(torch.zeros(3, 3), torch.Generator().manual_seed(0))
    assert sum(part.numel() for part in weights.values()) == 23_928
    weights["gain.weight"] = normal(9, 720).float() / 30

    def linear(name, *signals):
        parts = weights[f"{name}.weight"], weights[f"{name}.bias"][:, 0]
        return torch.nn.functional.linear(torch.cat(signals, 1), *parts)

    def gru(name, memory, *signals):
        matrices = (weights[f"{name}_{side}.weight"] for side in ("input", "hidden"))
        biases = (weights[f"{name}_{side}.bias"][:, 0] for side in ("input", "hidden"))
        return torch.gru_cell(torch.cat(signals, 1), memory.T, *matrices, *biases)

    hidden, features = normal(3, 9, 5, seed=1).float(), normal(4, 3, 5, seed=2).float()
    features[2] = 0
    i1, i2, i3, i4 = torch.nn.functional.normalize(features.mT, dim=2)
    q = gru("q", hidden[0], linear("correction", i4).relu())
    p = gru("p", hidden[1], q, linear("move", i3).relu())
    s = gru("s", hidden[2], linear("p_to_s", p).relu(), linear("readings", i1, i2).relu())
    gain = linear("gain", linear("wide", p, s).relu())
    p = linear("next_p", p, linear("gain_to_p", s, gain).relu()).relu()
    found, found_gain = gain_network.forward(weights, gain_network.Hidden(*hidden), features)
    torch.testing.assert_close([*found, found_gain], [q.T, p.T, s.T, gain.T])


def test_untrained_it_is_the_filter_with_the_ekfs_mean_gain():
    plant = Linear(C=[[1, 0], [20, 30]], R=(0.1, 40))
    a, c, q, r = (getattr(plant, name).numpy() for name in "ACQR")
    settled = solve_discrete_are(a.T, c.T, q, r)
    gain = settled @ c.T @ np.linalg.inv(c @ settled @ c.T + r)
    plant = plant.replace(P0=(settled + settled.T) / 2)
    method = train(plant, KalmanNet(updates=0, training_runs=4, training_steps=5))
    ys, mean = [[0.5, 9], [0.2, -4], [NAN, 3], [NAN, NAN], [1, 12]], np.zeros(2)
    for y, belief in zip(ys, follow(plant, method, ys), strict=True):
        mean = a @ mean
        mean = mean + gain @ np.nan_to_num(y - c @ mean)
        np.testing.assert_allclose(belief.mean, mean, rtol=1e-5)
        assert belief.cov is None


def test_it_learns_the_gain_that_a_wrong_model_needs():
    plant, wrong = Linear(steps=20), Scenario(model={"Q": 1e-5, "P0": 1e-3})
    learned = {"training_runs": 64, "training_steps": 20}
    methods = {"before": KalmanNet(updates=0, **learned), "after": KalmanNet(updates=15, **learned)}
    results = compare(plant, methods, scenario=wrong, runs=64, latency=False, compile=False)
    assert figures(results, "after", "rmse")[0] < 0.7 * figures(results, "before", "rmse")[0]


def test_refusals():
    with pytest.raises(InputError, match="weights"):
        KalmanNet().check(Lorenz96())
    with pytest.raises(InputError, match="angles"):
        KalmanNet().check(RangeBearing())
    with pytest.raises(InputError, match="updates"):
        KalmanNet(updates=-1).check(Linear())
    with pytest.raises(InputError, match="order"):
        LorenzTaylor(order=2.5)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "papers", "ekf"), [(5, -29.37, -30.44), (2, -27.07, -24.74)])
def test_it_reaches_the_papers_figures(order, papers, ekf):
    """Tables V and VII of Revach et al., at 1/r² = 20 dB. The EKF's are from independent code."""
    plant, scenario = LorenzTaylor(), Scenario(model={"order": order})
    record = simulate(plant, runs=100)
    results = estimate(plant, [EKF(), KalmanNet()], record, scenario=scenario, latency=False)
    assert not results.setup.obstacles
    decibels = {
        name: 10 * (found.mean - record.x)[:, 1:].square().mean().log10().item()
        for name, found in results.traces.items()
    }
    print(decibels)
    assert decibels["ekf"] == pytest.approx(ekf, abs=0.15)
    assert decibels["kalman_net"] <= papers
