"""Whole jobs on plants of over 16 states, whose kernels work within a run."""

import numpy as np
import pytest
import torch

from filterbench.bench import Scenario, Stepper, compare, estimate, fit, simulate
from filterbench.bench.compiler.ir.simplify import Builder
from filterbench.bench.compiler.trace import tracing
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Feed
from filterbench.filters import EKF, UKF
from filterbench.plants import InputError, Lorenz96
from support import catalogue
from support.kernels import normal, on_kernel
from support.large_plants import WAYS, Slices

slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def _nothing_falls_back_to_torch(monkeypatch):
    monkeypatch.setenv("FILTERBENCH_STRICT", "1")


@pytest.fixture
def every_kernel_repays(monkeypatch):
    monkeypatch.setattr("filterbench.bench.core.runtime._WORK_OF_A_BUILD", 0)
    monkeypatch.setattr("filterbench.bench.core.runtime._STEPS_OF_A_BUILD", 0)


def record_of(plant, dropout=0.0):
    return simulate(plant, scenario=Scenario(dropout=dropout), runs=3, compile=False)


def assert_kernel_equals_torch(plant, method, record, tolerance=1e-9):
    u, y = (signal.permute(2, 1, 0) for signal in (record.u, record.y))
    feed, model = Feed.lagged(Feed(record.time, None, u, y)), plant.to("cpu", torch.float64)
    drivers = [Driver(method, model, compile) for compile in (True, False)]
    with torch.inference_mode():
        found, expected = (d.follow(d.begin(Block(0, 3, 3)), feed).outputs for d in drivers)
    assert drivers[0].scan.compiled
    torch.testing.assert_close(found, expected, rtol=tolerance, atol=tolerance / 100)


def assert_same_scores(found, expected):
    assert found.setup.compiled == list(found.traces)
    tables = [each.table[~each.table.metric.str.contains("_s$|^ns_")] for each in (found, expected)]
    assert tables[0].variable.tolist() == tables[1].variable.tolist()
    np.testing.assert_allclose(tables[0].value, tables[1].value, rtol=1e-6, atol=1e-12)


def grid():
    quick = {("slices", "ekf"), ("banded", "ukf")}
    for way in WAYS:
        for method in (EKF(), UKF()):
            marks = () if (way, method.name) in quick else slow
            yield pytest.param(WAYS[way], method, marks=marks, id=f"{way}-{method.name}")


@pytest.mark.parametrize(("way", "method"), list(grid()))
def test_any_way_of_writing_a_plant_gets_a_kernel_that_equals_torch(way, method):
    """The cases differ only in their constants, so one build serves them all."""
    record = record_of(way(), dropout=0.6)
    assert record.y.isnan().all(-1).any()
    assert_kernel_equals_torch(way(), method, record)
    for hard in (way(R=(1e-14, 0.01, 1e-14)), way(P0=0.0)):
        assert_kernel_equals_torch(hard, method, record_of(hard), tolerance=1e-6)


@slow
@pytest.mark.parametrize("name", ["open_loop", "ckf", "iekf", "joint_ekf", "enkf", "pf"])
def test_other_filters_get_a_kernel_that_equals_torch(name):
    plant = Slices(steps=4)
    tolerance = 1e-4 if name in ("enkf", "pf") else 1e-9  # whose draws are float32
    assert_kernel_equals_torch(plant, catalogue.method(name), record_of(plant, 0.3), tolerance)


@slow
def test_simulation_scores_and_the_bound(every_kernel_repays):
    options = {"runs": 5, "bound": True, "latency": False}
    assert_same_scores(
        *(compare(Slices(Q=1e-3), EKF(), compile=compile, **options) for compile in (True, False))
    )


@slow
def test_smoothing(every_kernel_repays):
    plant = Slices(Q=1e-3)
    record, options = record_of(plant, 0.3), {"smooth": True, "latency": False}
    assert_same_scores(
        *(estimate(plant, EKF(), record, compile=compile, **options) for compile in (True, False))
    )


@slow
def test_a_stepper():
    record = record_of(plant := Slices(), dropout=0.3)

    def last_belief(compile):
        stepper = Stepper(plant, UKF(), compile=compile)
        stepper.start(record.y[:, 0])
        return [stepper.step(record.u[:, k - 1], record.y[:, k]) for k in range(1, 9)][-1]

    found, expected = last_belief(True), last_belief(False)
    torch.testing.assert_close((found.mean, found.cov), (expected.mean, expected.cov))


@slow
def test_a_fit_finds_the_rate():
    record = simulate(Slices(steps=60), compile=False)
    found = fit(Slices(rate=0.3), record, free=["rate"], starts=1, compile=True)
    assert found.plant.rate == pytest.approx(Slices.rate, abs=0.02)


@slow
def test_tuning_mends_a_noise_that_is_far_too_low():
    scenario = Scenario(model={"Q": 1e-5})
    options = {"runs": 8, "tune": True, "latency": False, "compile": True}
    table = compare(Slices(Q=1e-2), UKF(), scenario=scenario, **options).table
    assert table.query("metric == 'tuned' and variable == 'q_scale'").value.item() > 10


def test_what_is_too_large_for_a_kernel_is_given_up_at_once(monkeypatch):
    made, node = [], Builder.node
    monkeypatch.setattr(Builder, "node", lambda *a, **k: made.append(1) or node(*a, **k))
    with pytest.raises(InputError, match="more than 60,000 expressions"):
        simulate(Lorenz96(size=400, Q=torch.eye(400) + 1), steps=2, compile=True)
    assert len(made) < 20_000


def test_a_job_on_torch_does_not_trace_hundreds_of_states_to_count_them(monkeypatch):
    monkeypatch.setattr(tracing, "trace", lambda *arguments: pytest.fail("It traced."))
    plant = Lorenz96(size=101, burn_in=0)
    table = compare(plant, UKF(), runs=1, steps=1, compile=False, latency=False).table
    assert table.query("metric == 'operations'").value.item() > 4 * 101**3


def test_a_matrix_that_holds_one_number_throughout():
    def step(a):
        same = a[0, 0].sin().expand_as(a)
        return same.sum(0), (same.movedim(-1, 0) @ a.movedim(-1, 0)).movedim(0, -1)

    a = normal(17, 17, 2)
    torch.testing.assert_close(on_kernel(step, a, exact=False), step(a))
