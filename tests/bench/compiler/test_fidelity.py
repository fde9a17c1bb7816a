"""Plants on which a kernel could differ from torch, and the checks that notice if one does."""

import io
import math
import subprocess

import numpy as np
import pytest
import torch

from filterbench.bench import Record, Stepper, compare, estimate, export, simulate
from filterbench.bench.compiler.codegen import dialects
from filterbench.bench.compiler.codegen.processor import Processor
from filterbench.bench.compiler.ir.graph import ROUNDED
from filterbench.bench.compiler.runtime import audit, compiled_step
from filterbench.bench.compiler.trace.counting import count_operations
from filterbench.filters import EKF, UKF
from filterbench.plants import ContinuousPlant, InputError, Plant
from support import NAN, custom_plant, figures, scores
from support.kernels import normal, on_kernel, program_of, traced

fuses = pytest.mark.skipif("-mfma" not in Processor.at_hand().flags, reason="nothing is fused here")


class Drum(Plant):
    """A horizontal drum drains, and `b` follows the half-width of its surface."""

    states = outputs = ("h", "b")
    x0, P0, Q, R, steps, r = (1.0, 0.0), 1e-3, 1e-3, 0.1, 40, 0.7

    def step(self, x, u, w):
        c = x[0].clamp(0, 2 * self.r)
        return x[0] - 0.05, 0.5 * x[1] + (self.r**2 - (self.r - c) ** 2).sqrt()


class Valve(ContinuousPlant):
    """Gas flows on until the two pressures are equal."""

    states = outputs = ("p1", "p2")
    x0, P0, Q, R, steps, dt, substeps = (3.0, 1.0), 1e-3, 1e-3, 0.1, 40, 0.1, 1

    def derivative(self, x, u, w):
        flow = 0.3 * (x[0] ** 2 - torch.minimum(*x) ** 2).sqrt()
        return -flow, flow


def assert_as_on_torch(results, plant, method, **options):
    eager = compare(plant, method, compile=False, **options)
    np.testing.assert_allclose(scores(results.table).value, scores(eager.table).value, rtol=1e-6)
    assert not results.table["failed"].any()


@pytest.mark.parametrize("plant", [Drum(), Valve()], ids=lambda plant: plant.name)
def test_a_root_whose_argument_cancels_exactly(plant):
    results = compare(plant, UKF(), latency=False)
    assert results.setup.compiled == ["ukf"]
    assert_as_on_torch(results, plant, UKF(), latency=False)


def test_exported_c_is_right_under_any_optimisation(tmp_path):
    record = simulate(Drum())
    expected = estimate(Drum(), UKF(), record, compile=False).traces["ukf"].mean[0]
    rows = "".join(f"{h!r},{b!r}\n" for h, b in record.y[0].tolist())
    export(Drum(), UKF(), tmp_path)
    for level in "0123":
        flags = f"-O{level}", "-march=native", "-ffp-contract=fast"
        subprocess.run(["cc", *flags, *tmp_path.glob("*.c"), "-lm"], cwd=tmp_path, check=True)
        printed = subprocess.check_output(tmp_path / "a.out", input=rows, text=True)
        found = np.loadtxt(io.StringIO(printed), delimiter=",")
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_only_the_products_under_the_root_stay_unfused():
    step, _ = traced(lambda x: (x[0] * x[1] - 2).sqrt() * x[2] + 1, normal(3, 4), exact=False)
    assert [node.detail for node in step.program.nodes if node.op == "mul"] == [ROUNDED, None]


@fuses
def test_a_run_that_fails_only_in_a_kernel_starts_the_job_again(monkeypatch, caplog):
    monkeypatch.setattr(compiled_step, "forbid_harmful_fusion", lambda nodes: None)
    monkeypatch.setattr(audit, "_GROWTH", math.inf)  # so that no other row is compared
    results = compare(Drum(), UKF(), runs=16, latency=False)
    assert "gives NaN where the other does not" in results.setup.obstacles["ukf"]
    assert caplog.text.count("The job starts again") == 1
    assert_as_on_torch(results, Drum(), UKF(), runs=16, latency=False)


class Late(Plant):
    states = outputs = ("x",)
    x0, P0, Q, R = 1.0, 0.1, 0.01, 0.1

    def step(self, x, u, w):
        return torch.where(self.time < 60, 0.9 * x, 0.9 * (x / (1 + x * x).sqrt()).sinh())


@pytest.fixture
def wrong_sinh(monkeypatch):
    """A C library with a fault."""
    name = dialects.library_name
    for module in ("dialects", "processor"):
        monkeypatch.setattr(
            f"filterbench.bench.compiler.codegen.{module}.library_name",
            lambda op, dtype: name("sin" if op == "sinh" else op, dtype),
        )


@pytest.mark.usefixtures("wrong_sinh")
def test_a_kernel_that_goes_wrong_late_leaves_nothing_in_the_results(caplog):
    options = {"runs": 16, "steps": 100, "latency": False}
    results = compare(Late(), UKF(), **options)
    assert caplog.text.count("does not agree with torch") == 2  # the plant's and the filter's
    assert_as_on_torch(results, Late(), UKF(), **options)


def test_the_checks_of_a_long_job_are_few(monkeypatch):
    calls, eager = [], compiled_step.CompiledStep._eager
    monkeypatch.setattr(
        compiled_step.CompiledStep, "_eager", lambda *given: calls.append(1) or eager(*given)
    )
    compare(Late(), UKF(), runs=20_000, steps=200, latency=False)
    assert 10 < len(calls) < 60


@pytest.mark.parametrize("dtype", [torch.float64, torch.int64, torch.bool])
def test_an_index_past_the_end_of_its_own_axis_fails_the_run(dtype):
    table = torch.tensor([[1, 2, 3], [100, 200, 300]]).to(dtype)

    def look_up(x):
        return torch.where(table[x[0].long(), x[1].long()] > 0, 1.0, 0.0)

    places = torch.tensor([[0.0, 0, 1, -2, 1, 2], [2, 3, -4, -3, 0, -1]])
    assert on_kernel(look_up, places).isnan().tolist() == [False, True, True, False, False, True]


def test_a_job_names_the_line_whose_index_failed_a_run(caplog):
    gains = torch.tensor([[1, 1, 1], [2, 2, 2]])
    plant = custom_plant(lambda x, w: x * gains[0 * x.long(), x.abs().long()], P0=1e-3, Q=1e-3)
    y = torch.zeros(2, 60, 1, dtype=torch.float64)
    y[1, 30:] = 50
    results = estimate(plant, UKF(), Record(y=y), latency=False)
    assert (results.setup.compiled, results.failures["run"].tolist()) == (["ukf"], [1])
    assert "out of bounds" in caplog.text
    assert "test_fidelity.py, line" in caplog.text


@pytest.mark.parametrize(
    ("rise", "angle"),
    [
        (lambda z: 0 - z.clamp(min=0), math.pi),
        (lambda z: -z.clamp(min=0) + 0, math.pi),
        (lambda z: 0 * z, -math.pi),
    ],
)
def test_the_sign_of_a_zero_at_a_branch_cut(rise, angle):
    z = -torch.ones(3, dtype=torch.float64)
    assert on_kernel(lambda z: torch.atan2(rise(z), z), z, exact=False).tolist() == [angle] * 3


@pytest.mark.parametrize("compile", [False, True])
def test_an_ekf_below_a_weir(compile):
    plant = custom_plant(
        lambda h, w: h - torch.where(h > 1, 0.1 * (h - 1).sqrt(), 0), x0=0.5, P0=0.01, R=0.01, Q=0
    )
    stepper = Stepper(plant, EKF(), compile=compile)
    beliefs = [stepper.start([0.5]), stepper.step(None, [0.6]), stepper.step(None, [0.7])]
    assert [float(belief.mean) for belief in beliefs] == pytest.approx([0.5, 1.6 / 3, 0.575])


class Coupled(Plant):
    states = outputs = ("a", "b")
    x0, P0, Q, R = (1.0, 0.5), 0.1, 0.01, 0.1

    def step(self, x, u, w):
        a, b = x
        mass = torch.stack([0.1 * a.sin(), 2 + 0 * a, 1.5 + b * b, 0.3 * b], -1)
        return torch.linalg.solve(mass.unflatten(-1, (2, 2)), x.movedim(0, -1)).movedim(-1, 0)


def test_a_plant_that_solves_keeps_its_kernel_under_the_ekf():
    options = {"runs": 8, "steps": 6, "latency": False}
    results = compare(Coupled(), EKF(), **options)
    assert results.setup.compiled == ["ekf"]
    assert_as_on_torch(results, Coupled(), EKF(), **options)


@pytest.mark.parametrize(("kind", "gates"), [(torch.nn.GRUCell, 3), (torch.nn.LSTMCell, 4)])
@torch.no_grad()
def test_a_step_on_torch_counts_what_its_kernel_would(kind, gates):
    cell, x, h = kind(3, 16).double(), normal(1, 3), normal(1, 16)

    def step(x, h):
        return cell(x, h) if gates == 3 else cell(x, (h, h))[0]

    counted = count_operations(lambda: step(x, h))
    assert counted == pytest.approx(2 * gates * 16 * (3 + 16), rel=0.25)
    in_kernel = program_of(lambda x, h: step(x.T, h.T).T, (3,), (16,)).operations
    assert counted == pytest.approx(in_kernel, rel=0.05)


def test_an_operation_of_unknown_cost_gives_no_count(caplog):
    plant = custom_plant(lambda x, w: 0.5 * torch.linalg.svdvals(x[0, ..., None, None])[..., 0])
    results = compare(plant, UKF(), runs=4, steps=3)
    assert figures(results, "ukf", "operations") == pytest.approx([NAN], nan_ok=True)
    assert "has no count of operations, because the cost of _linalg_svd" in caplog.text


@pytest.mark.parametrize("jumps", [lambda x: x // 0.3, lambda x: torch.heaviside(x, x)])
def test_an_operation_with_no_derivative_is_traced_to_the_users_line(jumps):
    with pytest.raises(InputError, match=r"test_fidelity.py, line.*x // 0.3.*derivative for"):
        compare(custom_plant(lambda x, w: 0.5 * x + 0.1 * jumps(x)), EKF(), runs=3, steps=3)
