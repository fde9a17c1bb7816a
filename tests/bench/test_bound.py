"""The posterior Cramér-Rao bound."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from filterbench.bench import Fault, Scenario, compare, simulate
from filterbench.bench.core.record import Chunk
from filterbench.bench.data.tangents import tangents_at
from filterbench.bench.engine.blocks import Block
from filterbench.bench.scoring.bounding import BlockBounding, Bounding
from filterbench.bench.scoring.summary import Summary
from filterbench.filters import EKF, KF, Persistence
from filterbench.plants import (
    Growth,
    HeatedTank,
    InputError,
    Linear,
    Lorenz63,
    Plant,
    RandomSteps,
    Signal,
)
from support import EAGER, custom_plant, figures, random_linear_plant, scalar_plant, scores


class Pendulum(Plant):
    states, outputs = ("a", "b"), ("height",)
    x0, P0, Q, R = (0.0, 0.0), (0.25, 0.0), (0.0, 0.04), 0.1

    def step(self, x, u, w):
        a, b = x
        return a + 0.5 * b, b - 0.5 * a.sin()

    def measure(self, x):
        return x[0].sin()


def bound_of(angles, asked=True):
    """`angles` is `(rows, runs)`."""
    a, plant = torch.tensor(angles, dtype=torch.float64), Pendulum()
    rows = [
        tangents_at(plant, plant, torch.stack([row, 0 * row]), row[None][:0], row > np.inf)
        for row in a
    ]
    tangents = type(rows[0])(*(torch.stack(parts, -2) for parts in zip(*rows, strict=True)))
    job = Bounding(asked, plant, Scenario(), 3, len(a), compile=False)
    block = BlockBounding(job, Block(0, a.shape[1], a.shape[1]), a.device)
    block.add(Chunk(0, *[None] * 3, a[None], None, {}, None, tangents=tangents))
    return block.finish()


ANGLES = np.array([(0.2, 0.9, -0.5), (0.3, 0.7, -0.6), (0.5, 0.4, -0.8)])


@pytest.mark.parametrize("split", [False, True])
def test_the_worked_case_whole_or_merged(split):
    def worked(asked):
        if split:
            return bound_of(ANGLES[:, :1], asked).merge(bound_of(ANGLES[:, 1:], asked))
        return bound_of(ANGLES, asked)

    bound, guide = worked(True), worked("along_truth")
    assert not bound.caveats
    assert bound.variances()[-1] == pytest.approx([0.033638, 0.116551], abs=1e-6)
    assert bound.rmse() == pytest.approx({"a": 0.243752, "b": 0.235088}, abs=1e-6)
    assert guide.rmse() == pytest.approx({"a": 0.249625, "b": 0.235380}, abs=1e-6)


@settings(max_examples=6)
@given(st.integers(0, 999), st.sampled_from([True, "along_truth"]), st.booleans())
def test_on_a_linear_plant_it_is_the_kalman_covariance(seed, variant, measured_at_start):
    plant = random_linear_plant(np.random.default_rng(seed)).replace(
        excitation=RandomSteps((0, 0), (1, 1)),
        measured_at_start=measured_at_start,
        burn_in=seed % 3,
    )
    results = compare(plant, KF(), runs=1 + seed % 4, steps=5, bound=variant, **EAGER)
    variances = results.traces["kf"].std[0, max(seed % 3, not measured_at_start) :] ** 2
    least = figures(results, "kf", "rmse_bound")
    np.testing.assert_allclose(least, variances.mean(0).sqrt(), rtol=1e-9)
    squares = [(results.samples["kf"]["rmse", state] ** 2).mean() for state in plant.states]
    np.testing.assert_allclose(figures(results, "kf", "mse_over_bound"), squares / least**2)
    assert bool(results.setup.bound["doubts"]) == (variant is not True)


def test_it_is_of_the_truth_with_its_faults_and_not_of_the_model():
    scenario = Scenario(model={"R": 9}, faults=[Fault(1, {"R": 3, "A": 2})])
    results = compare(scalar_plant(), KF(), scenario=scenario, runs=2, steps=2, bound=True, **EAGER)
    second = 1 / (1 / (0.5 + 1) + 1 / 3)
    third = 1 / (1 / (4 * second + 1) + 1 / 3)
    assert figures(results, "kf", "rmse_bound") ** 2 == pytest.approx((0.5 + second + third) / 3)
    assert "out of any filter's reach" in " ".join(repr(results).split())


def test_lost_readings_add_nothing():
    job = {"scenario": Scenario(dropout=0.5), "runs": 9, "steps": 1}
    plant = scalar_plant(C=[[1], [2]], R=[[1, 0.5], [0.5, 1]], A=0)
    present = simulate(plant, **job).y.isfinite().numpy()
    h, r = plant.C.numpy(), plant.R.numpy()
    information = [
        np.mean([(h[p].T @ np.linalg.inv(r[p][:, p]) @ h[p]).item() for p in row])
        for row in present.swapaxes(0, 1)
    ]
    found = figures(compare(plant, KF(), bound=True, **job, **EAGER), "kf", "rmse_bound")
    assert found**2 == pytest.approx(np.mean(1 / (1 + np.array(information))))


def test_kernels_and_shards_give_the_same_and_no_score_changes():
    job = {"plant": Growth(), "filters": [EKF(), Persistence()], "runs": 130, "steps": 9}
    whole = compare(**job, bound=True, **EAGER)
    assert not whole.setup.bound["doubts"]
    least = figures(whole, "persistence", "rmse_bound")
    shards = [compare(**job, bound=True, shard=(i, 2), **EAGER)._summary.state() for i in (0, 1)]
    merged = {metric: figure for metric, _, figure in Summary.merged(shards).rows("ekf")}
    assert merged["rmse_bound"].value == pytest.approx(least, rel=1e-12)
    assert merged["mse_over_bound"].low == pytest.approx(
        figures(whole, "ekf", "mse_over_bound", "ci_low"), rel=1e-9
    )
    compiled = compare(**job, bound=True, compile=True, latency=False)
    assert figures(compiled, "ekf", "rmse_bound") == pytest.approx(least, rel=1e-9)
    others = scores(whole.table[~whole.table.metric.str.endswith("_bound")])
    assert others.equals(scores(compare(**job, **EAGER).table))


def test_a_known_start_with_no_noise_leaves_no_ratio():
    results = compare(scalar_plant(true_x0=1, Q=0), KF(), runs=2, steps=2, bound=True, **EAGER)
    assert figures(results, "kf", "rmse_bound") == 0
    assert "mse_over_bound" not in set(results.table.metric)
    assert "start is known" in results.setup.bound["remarks"][0]


@pytest.mark.parametrize(
    ("plant", "caveat"),
    [
        (Lorenz63(burn_in=0), "too little process noise"),
        (custom_plant(lambda x, w: x * (1 + w[0]), disturbances=("w",)), "differs by run"),
        (scalar_plant().vary(Q=[[[1]], [[2]], [[3]], [[4]]]), "differs by run"),
        (scalar_plant().vary(R=[[[1]], [[2]], [[3]], [[4]]]), "differs by run"),
        (scalar_plant(lower=0), "constrained filters may beat it"),
        (HeatedTank(), "modes are known"),
    ],
)
def test_a_guide_is_never_called_a_bound(plant, caveat):
    results = compare(plant, EKF(), runs=4, steps=4, bound=True, **EAGER)
    text = " ".join(repr(results).split())
    assert caveat in text
    assert "guide" in text
    assert "bound" not in text.replace("out of bounds", "")
    along = compare(plant, EKF(), runs=4, steps=4, bound="along_truth", **EAGER)
    assert (figures(results, "ekf", "rmse_bound") == figures(along, "ekf", "rmse_bound")).all()


class Switching(Plant):
    states = outputs = ("x",)
    modes, mode0, transitions = (1, 2), 1, ((0.5, 0.5), (0.5, 0.5))
    x0, P0, Q, R = 0, 1, 1, 1

    def step(self, x, u, w):
        return self.mode * x

    def measure(self, x):
        return x / self.mode


def test_with_modes_it_is_the_kalman_covariance_in_the_true_ones():
    job, variance, variances = {"runs": 5, "steps": 4}, 1, []
    for mode in simulate(Switching(), **job).mode.numpy().T:
        variances.append(1 / (1 / variance + mode**-2.0))
        variance = mode**2 * variances[-1] + 1
    results = compare(Switching(), EKF(), bound=True, **job, **EAGER)
    assert figures(results, "ekf", "rmse_bound") ** 2 == pytest.approx(np.mean(variances))


def test_with_noise_that_differs_by_run_it_is_the_mean_of_their_covariances():
    plant, job = (
        custom_plant(lambda x, w: x * w[0], disturbances=("w",)),
        {"runs": 5, "steps": 1},
    )
    noise = simulate(plant, **job).x[:, 0, 0].numpy() ** 2
    found = figures(compare(plant, EKF(), bound=True, **job, **EAGER), "ekf", "rmse_bound")
    assert found**2 == pytest.approx((0.5 + np.mean(noise / (1 + noise))) / 2)


class Feedback(Signal):
    def emit(self, memory, now):
        return None, -now.x


@pytest.mark.parametrize(
    ("plant", "scenario", "variances", "said"),
    [
        (scalar_plant(true_x0=0), Scenario(), (0, 1 / 2), "start is known"),
        (scalar_plant(), Scenario(outliers=0.5), (1 / 2, 3 / 5), "there are outliers"),
        (scalar_plant(upper=0), Scenario(), (1 / 2, 3 / 5), "only a guide: the truth was clipped"),
        (scalar_plant(B=1, excitation=Feedback()), Scenario(), (1 / 2, 3 / 5), "guide: the inputs"),
    ],
)
def test_what_it_leaves_out_of_account_is_said(plant, scenario, variances, said):
    results = compare(plant, KF(), scenario=scenario, runs=8, steps=1, bound=True, **EAGER)
    assert figures(results, "kf", "rmse_bound") ** 2 == pytest.approx(np.mean(variances))
    assert said in " ".join(repr(results).split())


def test_disturbances_that_enter_alike_in_all_runs_leave_it_a_bound():
    disturbed = custom_plant(lambda x, w: x.sin() + 2 * w[0], disturbances=("w",), Q=0.25)
    found = [
        compare(plant, EKF(), runs=8, steps=4, bound=True, **EAGER)
        for plant in (disturbed, custom_plant(lambda x, w: x.sin()))
    ]
    assert not found[0].setup.bound["doubts"]
    assert figures(found[0], "ekf", "rmse_bound") == pytest.approx(
        figures(found[1], "ekf", "rmse_bound")
    )


@pytest.mark.parametrize(
    ("plant", "bound", "message"),
    [(Linear(R=0), True, r"plant\.R is singular"), (Linear(), "yes", "true, false or along_truth")],
)
def test_refusals(plant, bound, message):
    with pytest.raises(InputError, match=message):
        compare(plant, KF(), bound=bound)
