"""The table of operations, the verifier, the dump and the strict mode."""

import pytest
import torch

from filterbench.bench import compare
from filterbench.bench.compiler.ir.dump import dump
from filterbench.bench.compiler.ir.graph import Place, Port, Program
from filterbench.bench.compiler.ir.operations import OPERATIONS
from filterbench.bench.compiler.ir.simplify import Builder
from filterbench.bench.compiler.ir.verifier import MalformedProgram, verified
from filterbench.filters import KF, UKF
from filterbench.plants import InputError, Linear
from support import custom_plant
from support.kernels import program_of

PORTS = Port("signal", "f64", (2,)), Port("output", "f64", (1,))


@pytest.mark.parametrize("name", [name for name, own in OPERATIONS.items() if own.is_function])
def test_a_function_of_constants_folds_to_what_torch_gives(name):
    build, values = Builder(), [1.7 if name == "acosh" else 0.7, 0.4][: OPERATIONS[name].arity]
    folded = build.op(name, *(build.constant(value, "f64") for value in values))
    on_torch = getattr(torch, "round" if name == "rint" else name)
    assert folded.value == pytest.approx(float(on_torch(*torch.tensor(values))), rel=1e-6)


@pytest.mark.parametrize(
    ("make", "fault"),
    [
        (lambda build, a: build.node("add", "f64", (a,)), "needs 2 arguments"),
        (lambda build, a: build.node("cbrt", "f64", (a,)), "no known operation"),
        (lambda build, a: build.node("add", "f64", (a, build.constant(1, "f32"))), "two dtypes"),
        (lambda build, a: build.node("where", "f64", (a, a, a)), "truth value"),
        (lambda build, a: build.node("input", "f64", (), Place(0, 2)), "outside its port"),
    ],
)
def test_the_verifier_names_the_pass_and_the_node(make, fault):
    build = Builder()
    value = make(build, build.node("input", "f64", (), Place(0, 0)))
    program = Program.of(PORTS, [build.node("store", "f64", (value,), Place(1, 0))])
    with pytest.raises(MalformedProgram, match=rf"after a pass, `%\d.*{fault}"):
        verified(program, after="a pass")


def test_the_verifier_misses_no_output_and_no_disorder():
    program = program_of(lambda x: x.sin(), (2,))
    with pytest.raises(MalformedProgram, match="port 1 gets 1 of 2"):
        verified(program._replace(nodes=program.nodes[:-1]), after="a pass")
    with pytest.raises(MalformedProgram, match="comes before one of its arguments"):
        verified(program._replace(nodes=program.nodes[::-1]), after="a pass")


def test_a_dump_reads_as_the_step():
    assert dump(program_of(lambda x: (0.5 * x[0]).exp() - x[1], (2,))).splitlines() == [
        "port0: signal f64[2]",
        "port1: output f64[]",
        "%1: f64 = input port0[0]",
        "%2: f64 = input port0[1]",
        "%4: f64 = mul %1, 0.5",
        "%5: f64 = exp %4",
        "%6: f64 = sub %5, %2",
        "%8: f64 = store %6, port1[0]",
    ]


def test_a_job_dumps_its_steps(monkeypatch, tmp_path):
    monkeypatch.setenv("FILTERBENCH_DUMP", str(tmp_path / "graphs"))
    compare(Linear(), KF(), runs=3, steps=3, latency=False)
    assert (tmp_path / "graphs" / "plant_linear.graph").exists()
    assert "= sqrt" in (tmp_path / "graphs" / "filter_kf_on_linear.graph").read_text()


def test_the_strict_mode_refuses_torch(monkeypatch):
    monkeypatch.setenv("FILTERBENCH_STRICT", "1")
    with pytest.raises(InputError, match="cannot run as a kernel, because it uses sort"):
        compare(custom_plant(lambda x, w: x.sort(0).values), UKF(), runs=3, steps=3)
