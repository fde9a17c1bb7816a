"""The CUDA kernels in which a team of threads shares a run, built and run without a GPU."""

import ctypes

import numpy as np
import pytest
import torch

from filterbench.bench import compare, estimate, export, simulate
from filterbench.bench.compiler.codegen import cuda_source, team_render, team_source
from filterbench.bench.compiler.runtime import nvrtc
from filterbench.bench.compiler.runtime.signals import row_at, size_of
from filterbench.filters import EAKF, EKF, PF, UKF, HybridPF
from filterbench.plants import DistillationColumn, HeatedTank, Linear, Lorenz96
from support import emulated_cuda, scores
from support.kernels import driven, normal, traced
from support.matrix_cases import CASES

pytest.importorskip("cuda.bindings.nvrtc", reason="needs the extra nvrtc")
SLOW = pytest.mark.slow
ORDERS = "forward", "reverse", "shuffled"


def slow(*values):
    return pytest.param(*values, marks=SLOW)


def name_of(thing):
    return f"{getattr(thing, 'name', thing)}{getattr(thing, 'particles', '')}"


LARGE_CASES = [
    (HeatedTank(), HybridPF()),
    slow(HeatedTank(), HybridPF(particles=100_000)),
    slow(HeatedTank(), PF()),
    slow(HeatedTank(), PF(particles=100_000)),
    slow(DistillationColumn(), EAKF()),
    slow(DistillationColumn(), EKF()),
    slow(DistillationColumn(), UKF()),
]


@pytest.mark.parametrize("architecture", [slow(75), 80, slow(90)])
@pytest.mark.parametrize(("plant", "method"), LARGE_CASES, ids=name_of)
def test_nvrtc_builds_them(plant, method, architecture, record_property):
    source = cuda_source.source(driven(plant, method)[0].program)
    built = nvrtc.build(source.text, nvrtc.options(architecture, exact=False))
    record_property("figure", f"{name_of(method)} on {plant.name}, sm_{architecture}: {built[1:]}")
    assert source.team_bytes
    assert built.image.startswith(b"\x7fELF")
    assert 0 < built.registers <= 255
    assert built.shared_bytes <= 64


@pytest.fixture
def gpu(monkeypatch):
    return emulated_cuda.install(monkeypatch)


def in_each_order(step, state, signals, monkeypatch):
    kernel = step.kernel(size_of(signals)[1])
    kernel.wait()
    for order in ORDERS:
        monkeypatch.setenv("EMULATED_ORDER", order)
        yield step.run(kernel, state, signals)


@pytest.mark.parametrize(
    ("plant", "method", "runs", "blocks"),
    [
        (HeatedTank(), HybridPF(), 7, 6),
        (Linear(), PF(particles=2000, threshold=1), 2, 6),
        slow(HeatedTank(), PF(particles=1100, resampling="multinomial", threshold=1), 2, 4),
        slow(HeatedTank(), PF(particles=100_000, threshold=1), 1, 6),
        slow(HeatedTank(), HybridPF(particles=100_000, threshold=1), 1, 6),
        slow(Lorenz96(burn_in=0), EAKF(members=20, radius=8), 2, 6),
        slow(DistillationColumn(), EKF(), 2, 6),
        slow(DistillationColumn(), UKF(), 2, 2),
    ],
    ids=name_of,
)
def test_they_equal_torch_in_any_order_of_threads(plant, method, runs, blocks, gpu, monkeypatch):
    step, state, feed, eager = driven(plant, method, runs, rows=2)
    first, *others = in_each_order(step, state, feed, monkeypatch)
    assert gpu.last_blocks.value == blocks
    for other in others:
        torch.testing.assert_close(other[:2], first[:2], rtol=0, atol=0)
    tolerance = 1e-5 if hasattr(method, "particles") or hasattr(method, "members") else 1e-9
    for row in range(2):  # since a filter's draws are float32
        state, expected = eager(state, row_at(feed, row))
        found = row_at(first.outputs, row)
        torch.testing.assert_close(found[:3], expected[:3], rtol=tolerance, atol=tolerance / 10)


def test_each_matrix_node_equals_torch_in_any_order(gpu, monkeypatch):
    def all_of(a):
        return {name: function(a) for name, function in CASES.items()}

    a = normal(33, 35, 2)
    step, signals = traced(all_of, a, exact=False)
    for found in in_each_order(step, (), signals, monkeypatch):
        torch.testing.assert_close(row_at(found.outputs, 0), all_of(a), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("where", ["after a loop", "in a reduction"])
def test_a_missing_barrier_is_caught(where, gpu, monkeypatch, caplog):
    if where == "after a loop":
        monkeypatch.setattr(team_render, "BARRIER", "")
    else:
        faulty = team_source.PRELUDE.replace("= own;\n    __syncthreads();", "= own;", 1)
        monkeypatch.setattr(team_source, "PRELUDE", faulty)
    job, options = (Linear(), PF(threshold=1)), {"runs": 2, "steps": 2, "latency": False}
    results = compare(*job, compile=True, **options)
    assert "does not agree with torch" in results.setup.obstacles["pf"]
    eager = compare(*job, compile=False, **options)
    np.testing.assert_allclose(scores(results.table).value, scores(eager.table).value, rtol=1e-8)


def test_more_rows_take_no_more_launches(gpu):
    step, state, feed, _ = driven(Linear(), PF(), runs=1, rows=20)
    kernel, before = step.kernel(1), gpu.launches.value
    kernel.wait()
    with emulated_cuda.Counting() as torch_side:
        step.run(kernel, state, feed)
    assert (gpu.launches.value - before, torch_side.transfers) == (1, 0)
    assert torch_side.launches < 20


def test_the_export_is_launched_as_its_comment_says(tmp_path):
    plant, runs, rows, size = Lorenz96(size=17, Q=0.01, burn_in=0), 3, 2, 17
    export(plant, UKF(), tmp_path, target="cuda")
    text = (tmp_path / "estimator.cu").read_text()
    assert nvrtc.build(text, nvrtc.options(80, exact=False)).registers
    record, library = simulate(plant, runs=runs, steps=rows), emulated_cuda.for_the_host(text)

    def launch(name, state, time, y):
        team_bytes = int(text.split(f"estimator_{name}, with ")[1].split()[0])
        memory, shapes = torch.zeros(2 * team_bytes, dtype=torch.uint8), (size, size * size)
        after = [torch.empty(runs, n).double() for n in shapes]
        results = [torch.empty(len(y), runs, n).double() for n in (*shapes, size, 1)]
        tensors = [part.contiguous() for part in (*state, time, y[:0], y, *after, *results)]
        numbers = [t.data_ptr() for t in tensors], len(y), runs, 0, memory.data_ptr(), 1
        values = [np.array(number, np.int64) for number in numbers]
        parameters = (ctypes.c_void_p * 6)(*(value.ctypes.data for value in values))
        getattr(ctypes.CDLL(library), f"launch_estimator_{name}")(2, 256, parameters, 0)
        return after, results[0]

    y = record.y.transpose(0, 1)
    state, _ = launch("start", [], record.time[:1], y[:1])
    _, means = launch("step", state, record.time[:-1], y[1:])
    expected = estimate(plant, UKF(), record, compile=False, latency=False).traces["ukf"].mean
    torch.testing.assert_close(means.transpose(0, 1), expected[:, 1:])
