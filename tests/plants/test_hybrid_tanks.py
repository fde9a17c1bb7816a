import numpy as np
import pytest
import torch
from scipy.optimize import fsolve

from filterbench.bench import Scenario, compare, simulate
from filterbench.bench.core import builders
from filterbench.filters import EKF, PF, UKF, HybridPF, Joint, Threshold
from filterbench.plants import ContinuousPlant, HeatedTank, InputError, ThreeTank
from support import column, figures

BLOCKS = ThreeTank.excitation.levels


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ((6, 10, 2), (6.75, 14.28242917, 2)),
        ((3, 20, 1), (5.75, 19.39819167, 2)),
        ((10.5, 18, 4), (8.5, 19.13757857, 3)),
    ],
)
def test_heated_tank_transition(start, expected):
    record = simulate(HeatedTank(x0=start[:2], mode0=start[2], Q=0), steps=1)
    assert (*record.x[0, 1].tolist(), record.mode[0, 1].item()) == pytest.approx(expected)


def test_heated_tank_noise_free_run():
    record = simulate(HeatedTank(Q=0))
    rows = torch.cat([record.x[0], record.mode[0, :, None]], dim=1)[[6, 10, 80]]
    expected = [(10.5, 18.71213340, 4), (2.5, 25.74693302, 1), (6.5, 21.86374147, 3)]
    np.testing.assert_allclose(rows, expected)


def test_heated_tank_monte_carlo():
    """References are means of 300 runs, beside their spread across runs."""
    results = compare(HeatedTank(), [Threshold(), HybridPF()], runs=160, latency=False)
    for name, metric, mean, spread in (
        ("threshold", "mode_error", 0.108, 0.053),
        ("hybrid_pf", "mode_error", 0.030, 0.017),
        ("hybrid_pf", "rmse", (0.205, 0.129), (0.025, 0.014)),
        ("threshold", "coverage_1sd", 1 - 0.316, 0.050),
        ("hybrid_pf", "coverage_1sd", 1 - 0.341, 0.071),
    ):
        found = figures(results, name, metric)[: np.size(mean)]
        np.testing.assert_array_less(abs(found - mean), 0.3 * np.array(spread), f"{name} {metric}")
    rows = results.estimates().query("filter == 'hybrid_pf'")
    probabilities = rows[[f"mode_{mode}_probability" for mode in (1, 2, 3, 4)]].to_numpy()
    np.testing.assert_allclose(probabilities.sum(1), 1)
    np.testing.assert_array_equal(probabilities.argmax(1) + 1, rows["mode"])
    assert (rows.level[rows["mode"] == 4] > 10).all()


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (0, (0.10002874, 0.10202762, 0.07650762)),
        (1, (0.30183816, 0.26442696, 0.23890696)),
        (2, (0.37136806, 0.36638190, 0.35533687)),
        (3, (0.18039773, 0.21912260, 0.15687660)),
    ],
)
def test_three_tank_steady_state(block, expected):
    def change(x):
        return ThreeTank().advance(column(*x), column(*BLOCKS[block]))[:, 0].numpy() - x

    np.testing.assert_allclose(fsolve(change, np.add(expected, 1e-4)), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("x", "block", "expected", "mode"),
    [
        ((0.10, 0.12, 0.08), 0, (0.1000797851, 0.1197517455, 0.0801403668), 5),
        ((0.35, 0.28, 0.25), 1, (0.3478675412, 0.2799362957, 0.2521328621), 8),
        ((0.38, 0.36, 0.34), 2, (0.3788732575, 0.3595183414, 0.3416732304), 9),
    ],
)
def test_three_tank_transition(x, block, expected, mode):
    moved = ThreeTank().advance(column(*x), column(*BLOCKS[block]))
    np.testing.assert_allclose(moved[:, 0], expected, atol=2e-8, rtol=0)
    assert ThreeTank().switch(moved) == mode


# Mean ISEs of 20 runs, for the slow, the matched and the joint EKF.
ISES = {
    "nominal": [(0.048, 0.059, 0.043), (0.023, 0.030, 0.0025), (0.023, 0.030, 0.0025)],
    "valve_mismatch": [(0.96, 1.16, 0.84), (0.071, 0.093, 0.0028), (0.023, 0.030, 0.0025)],
    "valve_mismatch_low": [(0.98, 1.20, 0.85), (0.080, 0.105, 0.0028), (0.023, 0.030, 0.0025)],
    "area_mismatch": [(0.132, 0.126, 0.113), (0.030, 0.032, 0.0025), (0.030, 0.034, 0.0025)],
    "area_mismatch_low": [(0.258, 0.232, 0.225), (0.032, 0.034, 0.0026), (0.032, 0.036, 0.0025)],
    "both_mismatch": [(0.85, 0.93, 0.68), (0.087, 0.089, 0.0027), (0.028, 0.032, 0.0025)],
    "both_mismatch_low": [(0.75, 0.97, 0.66), (0.068, 0.113, 0.0027), (0.028, 0.033, 0.0025)],
}


def test_three_tank_ises_under_every_mismatch():
    """All the cases, and both tunings of Q, share one batch of 32 runs each."""
    models = [builders.builtin("scenario", name).get("model", {}) for name in ISES] * 2
    changes = {
        name: {"per_run": np.repeat([model.get(name, 1.0) for model in models], 32)}
        for name in ("e_A", "e_k")
    }
    changes["Q"] = {"per_run": np.repeat([7e-6**2, 3e-4**2], 7 * 32)[:, None, None] * np.eye(3)}
    options = {"scenario": Scenario(model=changes), "runs": 14 * 32, "latency": False}
    results = compare(ThreeTank(), [EKF(), Joint()], **options)
    ekf, joint = (
        np.reshape([results.samples[name]["ise", h] for h in ThreeTank.states], (3, 2, 7, 32)).mean(
            3
        )
        for name in ("ekf", "joint_ekf")
    )
    found = np.stack([ekf[:, 0].T, ekf[:, 1].T, joint[:, 1].T], axis=1)
    np.testing.assert_allclose(found, list(ISES.values()), rtol=0.13)


class Decay(ContinuousPlant):
    states = outputs = inputs = ("x",)
    rate, offset = 0.5, 0.0
    x0, P0, Q, R, dt, substeps = 2, 1e-4, 1e-5, 1e-3, 0.2, 2
    uncertain = ("rate",)
    excitation = type(ThreeTank.excitation)([[2], [0]], hold=10)

    def derivative(self, x, u, w):
        return (u[0] + self.offset + w.sum(0) - self.rate * x[0],)


class DisturbedDecay(Decay):
    disturbances = ("w",)


@pytest.mark.parametrize("plant", [Decay(), DisturbedDecay()], ids=lambda plant: plant.name)
@pytest.mark.parametrize("inner", [EKF(), UKF(), PF(1500, regularise=1)], ids=lambda f: f.name)
def test_joint_estimation_finds_the_parameters(plant, inner):
    joint = Joint(inner, parameters=["rate", "offset"], spread=0.1)
    scenario = Scenario(truth={"rate": 0.55, "offset": -0.1})
    results = compare(plant, [joint, inner], scenario=scenario, runs=4, latency=False)
    last = results.estimates().query(f"filter == '{joint.name}'").iloc[-1]
    assert abs(last.rate - 0.55) < 4 * last.rate_std < 0.04
    assert abs(last.offset + 0.1) < 4 * last.offset_std < 0.08
    assert (figures(results, joint.name, "parameter_rmse") < 0.04).all()
    assert figures(results, joint.name, "rmse") < figures(results, inner.name, "rmse") / 5


def test_joint_estimation_names_what_it_can_estimate():
    with pytest.raises(InputError, match=r"Valid: offset, rate\."):
        compare(Decay(), Joint(parameters=["Q"]))
