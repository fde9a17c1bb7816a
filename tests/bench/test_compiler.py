import logging
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch

from filterbench.bench import Scenario, compare
from filterbench.bench.compiler import compiling
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine import blocks
from filterbench.bench.engine.blocks import Plan
from filterbench.bench.jobs import loop
from filterbench.filters import CUKF, EKF, UKF, feasible
from filterbench.plants import BatchReactor2, Cstr, WilliamsOtto
from support import NAN, catalogue, custom_plant, figures, follow, scores


def test_compiled_and_eager_agree_to_round_off(monkeypatch):
    monkeypatch.setattr(loop, "_CHUNKS_BEFORE_SCORING_IS_COMPILED", 1)
    monkeypatch.setattr(blocks, "_MAX_COMPILED_BLOCK", 64)
    volumes = {"V": {"per_run": np.linspace(0.95, 1.05, 100)}}
    scenario = Scenario(truth=volumes, model=volumes, dropout=0.2)
    options = {"scenario": scenario, "runs": 100, "steps": 31, "latency": False}
    plant = Cstr(dt=0.05, substeps=2)
    eager, compiled = (compare(plant, [EKF(), UKF()], compile=c, **options) for c in (False, True))
    assert (eager.setup.compiled, compiled.setup.compiled) == ([], ["ekf", "ukf"])
    assert figures(compiled, "ukf", "compile_s") > 0
    pd.testing.assert_frame_equal(scores(compiled.table), scores(eager.table), rtol=1e-8, atol=1e-9)


def test_the_compiled_projection_agrees_where_bounds_bind(caplog):
    plant, ys = BatchReactor2(), [[[3.9], [4.2]], [[3.87], [4.15]], [[3.7], [NAN]], [[3.6], [4.0]]]
    eager, compiled = (follow(plant, CUKF(), ys, compile=c)[-1] for c in (False, True))
    with mock.patch.object(CUKF, "nearest", lambda self, model, z, cov: feasible.clip(model, z)):
        assert (follow(plant, CUKF(), ys)[-1].mean - eager.mean).abs().min() > 0.01
    torch.testing.assert_close(compiled[:4], eager[:4], rtol=1e-9, atol=1e-12)
    assert "runs eager" not in caplog.text


@pytest.mark.parametrize("name", ["open_loop", "ekf", "ukf", "ckf", "icukf"])
def test_tidying_a_graph_changes_no_result(name):
    plant, method = WilliamsOtto(substeps=2, dt=15), catalogue.method(name)
    u = torch.tensor([[4.0, 5.0], [85.0, 90.0]]).double()
    y = plant.observe(plant.x0[:, None]).repeat(1, 2)
    belief, _ = method.start(plant, y)

    def step(mean, cov, u, y):
        return list(method.step(plant, type(belief)(mean, cov), u, y)[0])

    traced = compiling._trace(step, [*(part.contiguous() for part in belief), u, y])
    other = *step(*belief, u, y), 1.01 * u, 1.01 * y
    torch.testing.assert_close(traced(*other), step(*other), rtol=1e-12, atol=0)


def test_writing_in_place_survives_tidying():
    def step(x):
        first, second = x + 1, x + 1
        first[0] = 5
        return [first + second]

    assert compiling._trace(step, [torch.zeros(2)])(torch.ones(2))[0].tolist() == [7, 4]


@pytest.mark.parametrize(
    "step", [lambda x, w: x if x.sum() > 0 else -x, lambda x, w: torch.tensor(np.sin(x.numpy()))]
)
def test_a_step_that_reads_values_runs_eager_and_says_so(step, caplog):
    options = {"runs": 4, "steps": 5, "latency": False}
    with caplog.at_level(logging.WARNING):
        results = compare(custom_plant(step), UKF(), compile=True, **options)
    assert results.setup.compiled == []
    assert "could not be compiled and runs eager" in caplog.text
    eager = compare(custom_plant(step), UKF(), compile=False, **options)
    pd.testing.assert_frame_equal(scores(results.table), scores(eager.table))


def test_with_no_compiler_it_runs_eager_and_says_so_once(caplog, request):
    from torch._inductor import config

    compiling.can_compile.cache_clear()
    request.addfinalizer(compiling.can_compile.cache_clear)
    with config.patch({"cpp.cxx": ("no-such-compiler",)}):
        setups = [compare(Cstr(), UKF(), steps=2, compile=True).setup for _ in range(2)]
    assert [setup.compiled for setup in setups] == [[], []]
    assert caplog.text.count("No C++ compiler") == 1


def test_auto_compiles_only_what_will_repay_it():
    def plan(runs, rows, states=2):
        return Plan.choose(runs, rows, states, 18, Runtime.choose("cpu"))

    assert not plan(100, 1001).compiled
    assert plan(100_000, 101).compiled
    assert plan(1, 1_000_000).compiled
    assert not plan(100_000, 101, states=40).compiled
    assert plan(10**6, 101).block_size == plan(10**9, 101).block_size


def test_a_compiled_step_may_hand_back_its_arguments_and_views_of_them():
    def step(x, y):
        return [x, y[1:], x + y]

    compiled = compiling.compile_step("A step", step, [torch.zeros(3), torch.zeros(3)])
    assert compiled is not step
    x, y = torch.tensor([1.0, 2, 3]), torch.tensor([4.0, 5, 6])
    assert [part.tolist() for part in compiled(x, y)] == [[1, 2, 3], [5, 6], [5, 7, 9]]
