import numpy as np
import pytest
import torch

from filterbench.bench import Fault, Scenario, compare, simulate
from filterbench.bench.engine import blocks
from filterbench.filters import EKF, KF, UKF
from filterbench.plants import Cstr, InputError, Levels, Linear, Plant
from support import figures, scalar_plant


def assert_same_start(small, large):
    runs, rows, _ = small.y.shape
    for name in "uyx":
        np.testing.assert_array_equal(getattr(small, name), getattr(large, name)[:runs, :rows])


def test_a_run_depends_only_on_the_seed_and_its_index(monkeypatch):
    options = {"scenario": Scenario(dropout=0.2), "seed": 7}
    plant = Linear(B=[[1], [2]], Q=[[2, 1], [1, 2]])
    large = simulate(plant, runs=200, steps=60, **options)
    assert_same_start(simulate(plant, runs=2, steps=25, **options), large)
    for filters, dtype in (([KF(), UKF()], "float64"), ([EKF()], "float32")):
        results = compare(plant, filters, runs=3, steps=9, dtype=dtype, **options)
        assert_same_start(results.record, large)
    monkeypatch.setattr(blocks, "_EAGER_BUDGET", 64)
    assert_same_start(simulate(plant, runs=130, steps=12, **options), large)
    assert not torch.equal(simulate(plant, runs=200, steps=60, seed=8).x, large.x)
    assert len(large.x[:, 0, 0].unique()) == 200


def test_the_noise_has_the_stated_covariances():
    q, r, p0 = [[2, 1], [1, 3]], [[1, -0.5], [-0.5, 1]], [[4, 2], [2, 1]]
    plant = Linear(A=np.zeros((2, 2)), C=np.eye(2), Q=q, R=r, P0=p0)
    record = simulate(plant, runs=40_000, steps=1)
    parts = torch.cat([record.x[:, 0], record.x[:, 1], (record.y - record.x)[:, 1]], dim=1)
    np.testing.assert_allclose(
        parts.T.cov(), torch.block_diag(plant.P0, plant.Q, plant.R), atol=0.08
    )


def test_row_0_has_no_measurement_where_the_plant_says_so():
    y = simulate(Cstr(), steps=2).y
    assert y.isnan().flatten().tolist() == [True, False, False]


def test_faults_pile_up_from_their_row():
    faults = [Fault(4, {"C": 10}), Fault(2, {"A": {"times": 2}})]
    record = simulate(scalar_plant(x0=1, P0=0, Q=0, R=0), scenario=Scenario(faults=faults), steps=5)
    assert record.y.flatten().tolist() == [1, 1, 1, 2, 40, 80]


def test_dropout():
    record = simulate(Linear(), scenario=Scenario(dropout=0.3), runs=200)
    assert record.y.isnan().double().mean() == pytest.approx(0.3, abs=0.015)


def test_parameters_follow_their_runs_across_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "_EAGER_BUDGET", 64)
    gains = np.linspace(0.5, 1.5, 150)
    plant = scalar_plant(x0=1, P0=0, Q=0)
    change = {"A": {"per_run": gains[:, None, None]}}
    record = simulate(plant, scenario=Scenario(truth=change), runs=150, steps=2)
    np.testing.assert_allclose(record.x[:, 2, 0], gains**2)
    told = compare(plant, KF(), scenario=Scenario(truth=change, model=change), runs=150, steps=2)
    assert figures(told, "kf", "rmse") == pytest.approx(0, abs=1e-14)
    with pytest.raises(InputError, match="values for 150 runs, but the job has 9"):
        simulate(plant, scenario=Scenario(truth=change), runs=9)


class Clock(Plant):
    states = outputs = ("x",)
    x0, P0, Q, R, dt = 0, 0, 0, 1, 0.5

    def step(self, x, u, w):
        return x + self.time


def test_a_step_may_depend_on_time():
    results = compare(Clock(), UKF(), runs=1, steps=20)
    assert results.record.x[0, :5, 0].tolist() == [0, 0, 0.5, 1.5, 3]
    assert figures(results, "ukf", "rmse") == pytest.approx(0, abs=1e-12)


class Follower(Plant):
    """Knows `double` only as twice the last measurement."""

    states = outputs = inputs = ("x",)
    x0, P0, Q, R = 0, 0, 0, 1

    def step(self, x, u, w):
        return u + 1 + 0 * x

    def quantities(self, x):
        return {"double": 2 * x[0]}


class Counter(Plant):
    states, outputs = ("double", "x"), ("x",)
    x0, P0, Q, R = (0, 0), 0, 0, 0

    def step(self, x, u, w):
        return x[0] + 2, x[1] + 1

    def assumed_model(self):
        return Follower()


def test_a_model_with_other_states_driven_by_measurements():
    results = compare(Counter(), EKF(), runs=2, steps=20)
    assert figures(results, "ekf", "rmse", "variable").tolist() == ["double"]
    assert figures(results, "ekf", "rmse") == 0


class Drifting(Plant):
    states, outputs = ("x",), ("y",)
    x0, P0, Q, R, dt = 0, 0, 0, 0, 0.5
    gain = 2
    _retained = (torch.tensor([0.9]),)

    def step(self, x, u, w):
        return self._retained[0] * x

    def measure(self, x):
        return x + self.gain * self.time

    def quantities(self, x):
        return {"shifted": x[0] + self.time}


def test_sensors_and_quantities_see_the_time_of_their_own_row():
    results = compare(Drifting(), EKF(), runs=2, steps=3, dtype="float32")
    assert results.record.y[0, :, 0].tolist() == [0, 1, 2, 3]
    assert figures(results, "ekf", "prediction_rmse") == figures(results, "ekf", "rmse") == 0
    assert not results.record.y.is_inference()


def test_whole_numbers_and_private_tensors_are_parameters_like_any_other():
    assert simulate(Drifting().vary(gain=[1, 3]), runs=2, steps=1).y[:, 1, 0].tolist() == [0.5, 1.5]
    assert Drifting().to("meta", torch.float64)._retained[0].is_meta


def test_a_fault_may_change_the_inputs_but_not_the_sample_time():
    scenario = Scenario(faults=[Fault(2, {"excitation": Levels([[7]])})])
    record = simulate(scalar_plant(B=1, excitation=Levels([[1]])), scenario=scenario, steps=3)
    assert record.u.flatten().tolist() == [1, 1, 7, 7]
    with pytest.raises(InputError, match="cannot change dt"):
        Fault(2, {"dt": 0.1})
