"""Whole jobs: the same figures as eager, a fallback that says why, and few builds."""

import itertools
import os
import signal
import sys
import threading
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import torch

from filterbench.bench import Scenario, Stepper, compare, estimate, simulate
from filterbench.bench.compiler.ir.operations import OPERATIONS
from filterbench.bench.compiler.runtime import compiled_step, cpu_kernel
from filterbench.bench.compiler.runtime.toolchain import Toolchain
from filterbench.bench.core import hardware
from filterbench.bench.engine import blocks
from filterbench.bench.jobs import loop
from filterbench.filters import CUKF, EKF, KF, UKF, Estimate, Filter, Joint, feasible
from filterbench.plants import BatchReactor2, Cstr, Linear, Lorenz63
from support import NAN, custom_plant, figures, follow, scalar_plant, scores


def assert_same_scores(a, b, rtol=1e-8):
    pd.testing.assert_frame_equal(scores(a.table), scores(b.table), rtol=rtol, atol=1e-9)


def test_simulation_filters_and_scoring_agree_with_eager(monkeypatch, caplog):
    monkeypatch.setattr(loop, "repays_a_kernel", lambda work: True)
    volumes = {"V": {"per_run": np.linspace(0.95, 1.05, 100)}}
    scenario = Scenario(truth=volumes, model=volumes, dropout=0.2)
    options = {"scenario": scenario, "runs": 100, "steps": 31, "latency": False, "threads": 2}
    plant, filters = Cstr(dt=0.05, substeps=2, settling_band=0.01), [UKF(), Joint()]
    eager, kernels = (compare(plant, filters, compile=c, **options) for c in (False, "auto"))
    assert (eager.setup.compiled, kernels.setup.compiled) == ([], ["ukf", "joint_ekf"])
    assert figures(kernels, "ukf", "compile_s") > 0
    assert "runs on torch" not in caplog.text
    assert_same_scores(kernels, eager)


def test_the_smoother_agrees_with_eager(monkeypatch, caplog):
    monkeypatch.setattr(loop, "repays_a_kernel", lambda work: True)
    plant = Cstr(dt=0.025, substeps=1)
    record = simulate(plant, runs=3, steps=20, scenario=Scenario(dropout=0.2))
    options = {"smooth": True, "latency": False}
    eager, kernels = (estimate(plant, EKF(), record, compile=c, **options) for c in (False, True))
    torch.testing.assert_close(
        kernels.traces["ekf"][:2], eager.traces["ekf"][:2], rtol=1e-8, atol=0
    )
    assert "runs on torch" not in caplog.text


def test_a_chaotic_truth_is_the_same_to_the_last_bit():
    eager, kernel = (simulate(Lorenz63(), runs=3, steps=80, compile=c) for c in (False, True))
    assert torch.equal(kernel.y[:, 1:], eager.y[:, 1:])


def test_the_projection_agrees_where_bounds_bind(caplog, monkeypatch):
    plant, ys = BatchReactor2(), [[[3.9], [4.2]], [[3.87], [4.15]], [[3.7], [NAN]], [[3.6], [4.0]]]
    eager, compiled = (follow(plant, CUKF(), ys, compile=c)[-1] for c in (False, True))
    monkeypatch.setattr(CUKF, "nearest", lambda self, model, z, cov: feasible.clip(model, z))
    assert (follow(plant, CUKF(), ys)[-1].mean - eager.mean).abs().min() > 0.01
    torch.testing.assert_close(compiled[:4], eager[:4], rtol=1e-9, atol=1e-12)
    assert "runs on torch" not in caplog.text


@pytest.mark.parametrize("runs", [None, 11])
def test_a_compiled_stepper_agrees_long_after_its_checks(runs):
    plant = Linear(B=[[0], [0.2]])
    record = simulate(plant, runs=runs or 1, steps=9, scenario=Scenario(dropout=0.3))
    us, ys = (signal.transpose(0, 1) if runs else signal[0] for signal in (record.u, record.y))
    eager = follow(plant, KF(), ys, us)
    stepper = Stepper(plant, KF(), compile=True)
    for signals in ((us, ys), (us.tolist(), ys.tolist())):
        beliefs = [stepper.start(signals[1][0]), *map(stepper.step, signals[0], signals[1][1:])]
        torch.testing.assert_close(beliefs, eager, rtol=1e-12, atol=1e-14)
    with pytest.raises(ValueError, match="infinite"):
        stepper.step(us[0], ys[0].nan_to_num() + np.inf)


def test_a_sweep_over_numbers_builds_once(monkeypatch, tmp_path):
    built, build = [], Toolchain.build
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))
    monkeypatch.setattr(Toolchain, "build", lambda *given: built.append(1) or build(*given))
    options = {"runs": 5, "steps": 3, "latency": False}
    for seed, value in enumerate([0.3, 1.0, 0.5, 2.0, 0.0225]):
        plant, method = Cstr(R=value, substeps=1, dt=0.025), UKF(kappa=value)
        kernels = compare(plant, method, seed=seed, **options)
        assert_same_scores(kernels, compare(plant, method, seed=seed, compile=False, **options))
    assert len(built) == 2  # the plant and the filter


@dataclass(frozen=True)
class Averaging(Filter):
    """It mixes the runs, which a trace of one run cannot show."""

    def start(self, model, y):
        return y, Estimate(mean=y)

    def step(self, model, state, u, y):
        return y, Estimate(mean=y - y.mean(-1, keepdim=True))


@pytest.mark.parametrize(
    ("plant", "method", "cause"),
    [
        (
            custom_plant(lambda x, w: x if x.sum() > 0 else -x),
            UKF(),
            "test_jobs_on_kernels.py, line",
        ),
        (custom_plant(lambda x, w: torch.tensor(np.sin(x.numpy()))), UKF(), "with numpy"),
        (scalar_plant(), Averaging(), "does not agree with torch"),
    ],
)
def test_what_cannot_be_a_kernel_runs_eager_and_says_why_once(plant, method, cause, caplog):
    options = {"runs": 20, "steps": 5}
    results = compare(plant, method, **options)
    assert (results.setup.compiled, list(results.setup.obstacles)) == ([], [method.name])
    (message,) = [line for line in caplog.messages if line.startswith("Filter")]
    assert cause in message
    assert figures(results, method.name, "operations") > 0
    assert_same_scores(results, compare(plant, method, compile=False, **options))


def test_a_wrong_kernel_is_caught(monkeypatch, caplog):
    eager = compare(Linear(), KF(), runs=20, steps=9, compile=False)
    monkeypatch.setitem(OPERATIONS, "add", OPERATIONS["add"]._replace(sign="+ 1.00001 *"))
    checked = compare(Linear(), KF(), runs=20, steps=9)
    assert caplog.text.count("does not agree with torch") == 2
    assert_same_scores(checked, eager, rtol=0)


def test_a_step_that_remembers_is_caught(caplog):
    calls = itertools.count(2)
    compare(scalar_plant(), Averaging(), runs=1, steps=3)
    assert not caplog.text
    simulate(custom_plant(lambda x, w: x + next(calls)), steps=4)
    assert "or remembers earlier calls" in caplog.text

    class Counting(Averaging):
        def step(self, model, state, u, y):
            return y, Estimate(mean=y + next(calls))

    compare(scalar_plant(), Counting(), runs=1, steps=3)
    assert "does not give the same result twice" in caplog.text


def test_a_torch_whose_private_parts_moved_costs_only_speed(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "torch.utils._python_dispatch", None)
    for name in ("interception", "tracing", "counting"):
        monkeypatch.delitem(sys.modules, f"filterbench.bench.compiler.trace.{name}", raising=False)
    assert compare(Linear(), KF(), runs=3, steps=3).setup.compiled == []
    assert "ModuleNotFoundError" in caplog.text


def test_the_counts_of_a_scalar_smoother_are_those_by_hand():
    @dataclass(frozen=True)
    class Smoother(Averaging):
        def step(self, model, state, u, y):
            mean = state + 0.25 * (y - state)
            return mean, Estimate(mean=mean)

    for dtype, size in (("float64", 8), ("float32", 4)):
        results = compare(scalar_plant(), Smoother(), runs=3, steps=3, dtype=dtype)
        counts = [figures(results, "smoother", name)[0] for name in ("operations", "state_bytes")]
        assert counts == [3, size]


def test_a_last_row_by_itself_does_not_inflate_the_cost(monkeypatch):
    """65 rows make eight chunks and one row, and on this clock every call takes a second."""
    ticks = itertools.count()
    monkeypatch.setattr(compiled_step, "clock", lambda device: next(ticks))
    results = compare(Linear(), KF(), runs=64, steps=64, threads=1, latency=False)
    steps = 64 * np.array([7] + [8] * 7)  # row 0 takes none
    assert figures(results, "kf", "ns_per_step")[0] == pytest.approx(np.mean(1e9 / steps))


def test_ctrl_c_ends_a_job_of_hours_on_every_core(monkeypatch):
    chunks, add = itertools.count(), loop.Scorer.add

    def interrupting(*given):
        if next(chunks) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        add(*given)

    monkeypatch.setattr(loop.Scorer, "add", interrupting)
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        compare(Linear(), KF(), runs=256, steps=10**9, threads=2, latency=False)
    assert threading.active_count() <= before + 2  # those that build


def test_a_long_call_is_cut_into_pieces_that_give_the_same(monkeypatch):
    whole = compare(Linear(), KF(), runs=20, steps=100, latency=False)
    monkeypatch.setattr(cpu_kernel, "_MOST_OPERATIONS", 1)
    pieces = compare(Linear(), KF(), runs=20, steps=100, latency=False)
    torch.testing.assert_close(pieces.traces["kf"].mean, whole.traces["kf"].mean, rtol=0, atol=0)


def test_a_heavy_filter_gets_short_chunks():
    plan = blocks.Plan(runs=128, rows=10**6, block_size=128, chunk_rows=800, share=range(128))
    assert [plan.interruptible(count).chunk_rows for count in (100, 1e5, 1e9)] == [800, 23, 1]


def test_a_job_that_waits_for_cores_is_marked(monkeypatch):
    monkeypatch.setattr(hardware, "seconds_waited", lambda: 0)
    assert not compare(Linear(), KF(), runs=3, steps=3).setup.busy
    monkeypatch.setattr(hardware, "seconds_waited", itertools.count(step=60).__next__)
    assert compare(Linear(), KF(), runs=3, steps=3).setup.busy
