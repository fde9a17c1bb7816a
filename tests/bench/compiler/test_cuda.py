"""All that can be shown of the CUDA kernels without a GPU."""

import numpy as np
import pandas as pd
import pytest
import torch

from filterbench.bench import Scenario, compare, estimate, simulate, train
from filterbench.bench.compiler.codegen import cuda_source
from filterbench.bench.compiler.ir.graph import NoCompiler
from filterbench.bench.compiler.runtime import cuda_kernel, nvrtc
from filterbench.bench.jobs import loop
from filterbench.filters import CUKF, EKF, KF, UKF, HybridPF
from filterbench.plants import BatchReactor2, Cstr, HeatedTank, Linear, WilliamsOtto
from support import catalogue, emulated_cuda, scores
from support.kernels import driven

pytest.importorskip("cuda.bindings.nvrtc", reason="needs the extra nvrtc")
SLOW = pytest.mark.slow


def program_of(plant, method, dtype):
    return driven(plant, method, dtype=dtype)[0].program


@pytest.mark.parametrize(
    "architecture", [pytest.param(75, marks=SLOW), 80, pytest.param(90, marks=SLOW)]
)
@pytest.mark.parametrize("dtype", [torch.float32, pytest.param(torch.float64, marks=SLOW)], ids=str)
@pytest.mark.parametrize("method", [EKF(), UKF()], ids=lambda method: method.name)
@pytest.mark.parametrize("plant", [Cstr(), WilliamsOtto()], ids=lambda plant: plant.name)
def test_nvrtc_builds_the_reactors(plant, method, dtype, architecture, record_property):
    text = cuda_source.source(program_of(plant, method, dtype)).text
    built = nvrtc.build(text, nvrtc.options(architecture, exact=False))
    case = f"{method.name} on {plant.name}, {dtype}, sm_{architecture}"
    record_property(
        "figure", f"{case}: {built.registers} registers, {built.spilled_bytes} bytes spilled"
    )
    assert built.image.startswith(b"\x7fELF")
    assert 0 < built.registers <= 255
    assert built.spilled_bytes == 0 or dtype == torch.float64


@SLOW
@pytest.mark.parametrize("name", ["cukf", "nn_ukf", "pf", "enkf", "joint_ekf", "mlp_rpe"])
def test_nvrtc_builds_each_family(name):
    plant = Cstr(substeps=1, dt=0.025)
    program = program_of(plant, train(plant, catalogue.method(name)), torch.float64)
    assert nvrtc.build(cuda_source.source(program).text, nvrtc.options(80, exact=True)).registers


def test_nvrtc_names_what_it_cannot_build():
    with pytest.raises(Exception, match=r"NVRTC could not build it.*nothing"):
        nvrtc.build("__global__ void kernel() { nothing(); }", nvrtc.options(80, exact=False))


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr(loop, "repays_a_kernel", lambda work: True)
    return emulated_cuda.install(monkeypatch)


def assert_as_eager(results, *job, rtol=1e-8, **options):
    eager = compare(*job, compile=False, **options)
    pd.testing.assert_frame_equal(scores(results.table), scores(eager.table), rtol=rtol, atol=1e-9)


@pytest.mark.parametrize(
    ("plant", "method", "rtol"),
    [(BatchReactor2(), CUKF(), 1e-8), (HeatedTank(), HybridPF(particles=30), 1e-3)],
)
def test_the_launch_code_gives_what_eager_gives(plant, method, rtol, gpu, caplog, monkeypatch):
    if method.name == "cukf":  # as for a network's weights
        monkeypatch.setattr(cuda_source, "_PARAMETER_BYTES", 0)
    options = {"runs": 2 * cuda_source.THREADS + 7, "steps": 6, "latency": False, "threads": 1}
    options["noise"], options["scenario"] = "device", Scenario(dropout=0.2)
    results = compare(plant, method, **options)
    assert (results.setup.compiled, caplog.text) == ([method.name], "")
    assert gpu.last_stream.value == emulated_cuda.STREAM
    assert_as_eager(results, plant, method, rtol=rtol, **options)


@pytest.mark.parametrize("fault", ["too few blocks", "refused"])
def test_a_wrong_launch_still_gives_right_figures(fault, gpu, caplog, monkeypatch):
    driver = nvrtc.bindings("driver")
    launch, blocks = driver.cuLaunchKernel, 1 if fault == "too few blocks" else 0
    monkeypatch.setattr(driver, "cuLaunchKernel", lambda f, _, *rest: launch(f, blocks, *rest))
    options = {"runs": 300, "steps": 6, "latency": False, "threads": 1}
    results = compare(Linear(), KF(), **options)
    assert results.setup.compiled == []
    assert ("runs at once" if blocks else "CUDA_ERROR_INVALID_VALUE") in caplog.text
    assert_as_eager(results, Linear(), KF(), **options)


@pytest.mark.parametrize(("plant", "most"), [(Linear(), 0), (Cstr(substeps=1, dt=0.025), 4)])
def test_a_row_adds_no_transfer_and_next_to_no_launch(plant, most, gpu):
    """Both jobs have eight chunks. The CSTR draws its inputs anew at every fiftieth row."""
    options = {"runs": 4, "latency": False, "threads": 1, "noise": "device"}

    def counts(rows):
        before = gpu.launches.value
        with emulated_cuda.Counting() as torch_side:
            assert compare(plant, UKF(), steps=rows - 1, **options).setup.compiled
        return np.array([gpu.launches.value - before, torch_side.launches, torch_side.transfers])

    counts(200)
    kernels, launches, transfers = (counts(1600) - counts(200)) / 1400
    assert (kernels, transfers) == (0, 0)
    assert launches <= most


def test_a_card_that_nvrtc_does_not_know():
    text = cuda_source.source(program_of(Linear(), KF(), torch.float32)).text
    assert b".entry kernel" in nvrtc.build(text, nvrtc.options(990, exact=False)).image
    with pytest.raises(NoCompiler, match="as old as sm_35"):
        nvrtc.options(35, exact=False)


def test_a_kernel_whose_local_memory_does_not_fit_is_left_to_torch(gpu, caplog):
    gpu.local_bytes.value = 2**17
    try:
        results = compare(Linear(Q=0), UKF(kappa=0), runs=3, steps=3, latency=False)
    finally:
        gpu.local_bytes.value = 0
    assert "own arrays would take 1.6 GB" in results.setup.obstacles["ukf"]


def test_a_long_record_is_cut_into_launches_that_a_watchdog_allows(gpu, monkeypatch):
    record = simulate(Linear(), steps=400, compile=False)

    def launches_and_means():
        before = gpu.launches.value
        means = estimate(Linear(), KF(), record, latency=False).traces["kf"].mean
        return gpu.launches.value - before, means

    few, whole = launches_and_means()
    monkeypatch.setattr(cuda_kernel, "_MOST_IN_A_THREAD", 500)
    many, in_pieces = launches_and_means()
    assert many > few + 40
    assert torch.equal(in_pieces, whole)
