import ctypes
import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch

from filterbench.bench import (
    Record,
    Scenario,
    estimate,
    export,
    load_plant,
    read_log,
    simulate,
    train,
)
from filterbench.bench.compiler.ir.operations import OPERATIONS
from filterbench.bench.compiler.runtime import nvrtc
from filterbench.bench.jobs.exporting.stack import stack_bytes
from filterbench.filters import EKF, KF, PF, UKF, Distilled
from filterbench.plants import Cstr, DistillationColumn, InputError, Linear, Lorenz96, Plant
from support import NAN, catalogue, custom_plant, emulated_cuda, scalar_plant

STRICT = "-std=c99 -pedantic -Wall -Wextra -Werror -O2".split()
WEIGHTS = Path(__file__).parents[1] / "samples" / "1" / "weights" / "default.safetensors"


def table(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", ndmin=2)


def example(folder, rows, check=True):
    """Build and run the example as its header says. `rows` is text, or a record."""
    if not (folder / "example").exists():
        subprocess.run(
            ["cc", *STRICT, *folder.glob("*.c"), "-lm", "-o", folder / "example"], check=True
        )
    if isinstance(rows, Record):
        rows = "".join(
            ",".join(map(repr, row)) + "\n" for row in torch.cat([rows.u, rows.y], -1)[0].tolist()
        )
    return subprocess.run(
        folder / "example", input=rows, text=True, capture_output=True, check=check
    )


def test_a_plant_fitted_to_the_cascaded_tanks_gives_estimates_on_the_validation_record(cli, data):
    log = data / "cascaded_tanks" / "dataBenchmark.csv"
    cli(
        "fit",
        "plant=cascaded_tanks",
        f"data={log}",
        "columns.u=[uEst]",
        "columns.y=[yEst]",
        "fit.starts=1",
        "fit.iterations=3",
        "out=fitted",
    )
    printed = cli("export", "plant_file=fitted/plant.yaml", "filter=ukf", "out=c")
    assert re.search(
        r"difference from torch: \d.\de-1\d.*Operations.*Code: [\d,]+ bytes", printed, re.S
    )
    plant = load_plant("fitted/plant.yaml")
    record = read_log(log, plant, u=["uVal"], y=["yVal"]).checked(plant)
    expected = estimate(plant, UKF(), record, compile=True, latency=False).traces["ukf"].mean[0]
    np.testing.assert_allclose(
        table(example(Path("c").absolute(), record).stdout), expected, rtol=0, atol=1e-9
    )


def test_the_textbook_case_with_a_gap_a_failure_and_a_bad_line(tmp_path):
    """Prior N(0, 1), Q = R = 1: the gains are 1/2, none, and 5/7."""
    export(scalar_plant(), KF(), tmp_path)
    done = example(tmp_path, "\ufeff2\r\n\nnan\ninf\n8", check=False)
    np.testing.assert_allclose(table(done.stdout)[:, 0], [1, 1, NAN, 6], rtol=1e-15)
    assert (done.returncode, done.stderr) == (1, "The filter failed at line 4.\n")
    assert "Line 2 is not 1 numbers" in example(tmp_path, "1\n2,3\n", check=False).stderr


def test_physics_that_reads_the_time(tmp_path):
    plant = catalogue.plant("growth").replace(steps=5)
    export(plant, EKF(), tmp_path)
    record = simulate(plant, steps=12, seed=5, scenario=Scenario(dropout=0.3), compile=False)
    expected = estimate(plant, EKF(), record, compile=False, latency=False).traces["ekf"].mean[0]
    np.testing.assert_allclose(table(example(tmp_path, record).stdout), expected, rtol=1e-9)


def cases():
    homes = {
        "kf": "linear",
        "hybrid_pf": "heated_tank",
        "threshold": "heated_tank",
        "cukf": "batch_reactor_2",
    }
    quick = {
        ("hybrid_pf", "float32"),
        ("cukf", "float64"),
        ("joint_ekf", "float64"),
        ("rls", "float64"),
    }
    for name in catalogue.FILTERS:
        for dtype in ("float64", "float32"):
            marks = () if (name, dtype) in quick else pytest.mark.slow
            yield pytest.param(name, homes.get(name), dtype, marks=marks)


@pytest.mark.parametrize(("name", "home", "dtype"), list(cases()))
def test_every_filter_is_strict_c_that_needs_only_the_maths_library(name, home, dtype, tmp_path):
    method = catalogue.method(name)
    plants = (
        catalogue.plant(each) for each in filter(None, [home, "cascaded_tanks", *catalogue.PLANTS])
    )
    plant = next(each for each in plants if not catalogue.refusal(method, each)).replace(steps=12)
    written = export(plant, method, tmp_path, dtype=dtype)
    assert written.difference < (
        1e-9 if dtype == "float64" and not re.search("pf|nn_|kalman_net|e[na]kf", name) else 0.05
    )
    source, header = ((tmp_path / f"estimator.{kind}").read_text() for kind in "ch")
    assert re.findall(r"#include (.*)", header + source) == ['"estimator.h"', "<math.h>"]
    assert ("double" in header + source) == (dtype == "float64")
    command = [
        "cc",
        *STRICT,
        "-O0",
        "-Wdouble-promotion" if dtype == "float32" else "-g",
        "-c",
        "estimator.c",
    ]
    subprocess.run(command, cwd=tmp_path, check=True)
    symbols = subprocess.check_output(["nm", "estimator.o"], cwd=tmp_path, text=True)
    assert not re.search(r" [bBdDC] | U \w*(alloc|free)", symbols)  # no global state, no heap


class Awkward(Plant):
    states = outputs = ("level */ #error", "level /* #error", "é??/")
    units = {"é??/": "m³/°C\\", "time": "*/"}
    x0, P0, Q, R = (0.0, 0.0, 0.0), 1.0, 0.1, 1.0

    def step(self, x, u, w):
        return 0.5 * x


def test_two_estimators_share_a_cpp_program_whatever_their_names(tmp_path):
    export(Awkward(), UKF(), tmp_path, prefix="left")
    export(scalar_plant(), KF(), tmp_path, prefix="right", dtype="float32")
    (tmp_path / "main.cpp").write_text(
        '#include "left.h"\n#include "right.h"\n#include <cstdio>\n'
        "int main() { left_state a; right_state b; double y[] = {2, 4, 6}; float z[] = {3};\n"
        "if (left_start(&a, y) != LEFT_OK || right_start(&b, z) != RIGHT_OK) return 1;\n"
        'std::printf("%g %g", a.estimate.mean[LEFT_STATE_LEVEL_ERROR_2], b.estimate.mean[0]); }\n'
    )
    subprocess.run(["cc", *STRICT, "-c", "left.c", "right.c"], cwd=tmp_path, check=True)
    subprocess.run(
        "c++ -Wall -Werror -pedantic main.cpp left.o right.o".split(), cwd=tmp_path, check=True
    )
    assert subprocess.check_output(tmp_path / "a.out") == b"2 1.5"


@pytest.mark.parametrize(
    ("plant", "options", "cause"),
    [
        (
            custom_plant(lambda x, w: torch.tensor(np.sin(x.numpy()))),
            {},
            r"numpy\. See .*test_export",
        ),
        (
            Lorenz96(size=20, steps=3, burn_in=0, integrator="implicit"),
            {},
            "cannot be exported, because it solves or inverts a general matrix",
        ),
        (Linear().vary(R=[[[1.0]], [[2.0]]]), {}, "one value of R"),
        (Linear(), {"prefix": "a;b"}, "cannot begin a C name"),
        (Linear(), {"target": "rust"}, "Unknown export.target"),
    ],
)
def test_what_cannot_be_exported_is_refused_and_writes_nothing(plant, options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        export(plant, UKF(), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_c_that_is_wrong_is_not_handed_over(tmp_path, monkeypatch):
    monkeypatch.setitem(OPERATIONS, "add", OPERATIONS["add"]._replace(sign="+ 1.001 *"))
    with pytest.raises(InputError, match="differs from torch"):
        export(Linear(steps=5), KF(), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def compiler(tmp_path, monkeypatch):
    def with_flags(flags):
        script = tmp_path / "wrapped-cc"
        script.write_text(f'#!/bin/sh\nexec cc "$@" {flags}\n')
        script.chmod(0o755)
        monkeypatch.setenv("CC", str(script))

    return with_flags


def test_a_compiler_that_assumes_no_gaps_fails_the_command(cli, compiler):
    compiler("-ffinite-math-only")
    said = cli("export", "plant=linear", "filter=kf", "out=c", fails=True)
    assert re.search(r"differs from torch .* at test row \d+ .* Nothing was written", said, re.S)
    assert not Path("c").exists()


@pytest.mark.parametrize(("method", "dtype"), [(EKF(), "float64"), (PF(particles=200), "float32")])
def test_c_that_goes_wrong_late_leaves_an_earlier_export_alone(method, dtype, compiler, tmp_path):
    class Late(Plant):
        states = outputs = ("x",)
        x0, P0, Q, R, steps = 1.0, 0.01, 0.01, 1.0, 20

        def step(self, x, u, w):
            return 0.9 * x + torch.where(self.time > 10, x.tanh(), 0)

    written = export(Late(), method, tmp_path / "c", dtype=dtype).files
    before = [path.read_text() for path in written]
    compiler("-Dtanh=cosh -Dtanhf=coshf -w")
    with pytest.raises(InputError, match=r"at test row 12 it gives \S+ for x"):
        export(Late(Q=0.02), method, tmp_path / "c", dtype=dtype)
    assert [
        path.read_text() for path in sorted((tmp_path / "c").iterdir(), key=written.index)
    ] == before


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_round_off_that_chaos_magnifies_is_not_refused(dtype, compiler, tmp_path, caplog):
    """The target's sine has another last digit."""
    (header := tmp_path / "library.h").write_text(
        "#include <math.h>\n"
        "#define sin(x) nextafter(sin(x), 9)\n"
        "#define sinf(x) nextafterf(sinf(x), 9)\n"
    )
    compiler(f"-include {header}")
    plant = custom_plant(lambda x, w: 0.999 * (3.14 * x).sin(), x0=0.3, P0=0, Q=0)
    assert export(plant, EKF(), tmp_path, dtype=dtype).difference > 0.1
    assert "magnifies round-off" in caplog.text


def test_with_no_compiler_the_sizes_are_left_out(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    said = str(export(scalar_plant(steps=3), KF(), tmp_path))
    assert "Not checked or measured" in said
    assert "nan" not in said.replace(str(tmp_path), "")


def test_a_users_own_file_is_never_replaced(cli):
    assert "needs a filter" in cli("export", "plant=linear", fails=True)
    for _ in range(2):
        cli("export", "plant=linear", "plant.steps=3", "filter=kf", "out=.")
    Path("example.c").write_text("int main(void) { return 0; }")
    assert "example.c is in the way" in cli(
        "export", "plant=linear", "filter=kf", "out=.", fails=True
    )


def test_the_cuda_target_builds_with_no_header_and_filters_a_batch(tmp_path):
    pytest.importorskip("cuda.bindings.nvrtc", reason="needs the extra nvrtc")
    plant, runs, rows = Linear(B=[[0], [0.2]]), 5, 7
    export(plant, KF(), tmp_path, target="cuda")
    text = (tmp_path / "estimator.cu").read_text()
    assert "#include" not in text
    assert nvrtc.build(text, nvrtc.options(80, exact=False)).registers

    record = simulate(plant, runs=runs, steps=rows, compile=False)
    u, y = (signal.permute(2, 1, 0) for signal in (record.u, record.y))
    library = ctypes.CDLL(emulated_cuda.for_the_host(text))

    def launch(name, state, count, *signals):
        """As the file's opening comment says."""
        after = [torch.empty(size, runs).double() for size in (2, 4)]
        results = [torch.empty(size, count, runs).double() for size in (2, 4, 1, 1)]
        tensors = [part.contiguous() for part in (*state, *signals, *after, *results)]
        values = [np.array(v, np.int64) for v in ([t.data_ptr() for t in tensors], count, runs, 0)]
        parameters = (ctypes.c_void_p * 4)(*(value.ctypes.data for value in values))
        getattr(library, f"launch_estimator_{name}")(1, 32, parameters, 0)
        return after, results[0]

    state, _ = launch("start", [], 1, record.time[:1], u[:, :1], y[:, :1])
    _, means = launch("step", state, rows, record.time[:-1], u[:, :-1], y[:, 1:])
    expected = estimate(plant, KF(), record, compile=False, latency=False).traces["kf"].mean
    torch.testing.assert_close(means.permute(2, 1, 0), expected[:, 1:])


FIRMWARE = """
#include <stdio.h>
#include "estimator.h"
extern void _start(void);
static void reset(void) {
    *(volatile unsigned *)0xE000ED88 |= 0xF << 20; /* switch the floating-point unit on */
    _start();
}
__attribute__((section(".vectors"), used)) static void *const vectors[] =
    {(void *)0x20010000, reset};
static const float rows[][ESTIMATOR_INPUTS + ESTIMATOR_OUTPUTS] = {ROWS};
int main(void) {
    static estimator_state state;
    for (unsigned k = 0; k < sizeof rows / sizeof *rows; k++) {
        const float *y = rows[k] + ESTIMATOR_INPUTS;
        if (k ? estimator_step(&state, rows[k - 1], y) : estimator_start(&state, y)) return 1;
        printf("%.9g,%.9g\\n", state.estimate.mean[0], state.estimate.mean[1]);
    }
    return 0;
}
"""
CORTEX_M4 = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16".split()


@pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")),
    reason="needs gcc-arm-none-eabi and qemu-system-arm",
)
@pytest.mark.parametrize("name", ["ekf", "nn_ukf"])
def test_a_cortex_m4_gives_the_same_estimates(name, tmp_path):
    if name == "ekf":
        plant, method = Cstr(steps=30), EKF()
    else:
        plant = Linear(B=[[0], [0.2]], steps=20)
        method = train(plant, Distilled(weights=str(WEIGHTS)))
    export(plant, method, tmp_path, dtype="float32")
    subprocess.run([*CORTEX_M4, *STRICT, "-c", "estimator.c"], cwd=tmp_path, check=True)
    called = subprocess.check_output(
        ["arm-none-eabi-nm", "-u", "estimator.o"], cwd=tmp_path, text=True
    )
    assert "expf" in called
    assert not re.search("__aeabi_(d|f2d)", called)  # which would work out doubles in software

    rows = table((tmp_path / "test_input.csv").read_text())
    assert np.isnan(rows[1:]).any()
    numbers = ",".join(f"{{{','.join(map(repr, row))}}}" for row in rows.tolist())
    (tmp_path / "main.c").write_text(
        FIRMWARE.replace("ROWS", numbers.replace("nan", '__builtin_nanf("")'))
    )
    linking = (
        "--specs=rdimon.specs -Wl,--section-start=.vectors=0 main.c estimator.o -lm -o firmware"
    )
    subprocess.run([*CORTEX_M4, *linking.split()], cwd=tmp_path, check=True)
    board = "qemu-system-arm -M mps2-an386 -display none -nic none -semihosting -kernel firmware"
    done = subprocess.run(
        board.split(), cwd=tmp_path, capture_output=True, text=True, timeout=30, check=True
    )
    expected = table((tmp_path / "test_expected.csv").read_text())
    assert (np.abs(table(done.stdout) - expected).max(0) < 1e-4 * np.abs(expected).max(0)).all()


PAINTED_STACK = """
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include "estimator.h"

static estimator_state state;
static double u[ESTIMATOR_INPUTS], y[ESTIMATOR_OUTPUTS];
static _Alignas(4096) unsigned char stack[1 << 20];

static void *idle(void *none) { return none; }
static void *work(void *none)
{
    estimator_start(&state, y);
    estimator_step(&state, u, y);
    return none;
}

static long touched(void *(*task)(void *))
{
    pthread_attr_t options;
    pthread_t thread;
    long clean = 0;
    memset(stack, 0xA5, sizeof stack);
    pthread_attr_init(&options);
    pthread_attr_setstack(&options, stack, sizeof stack);
    pthread_create(&thread, &options, task, 0);
    pthread_join(thread, 0);
    while (stack[clean] == 0xA5) clean++;
    return sizeof stack - clean;
}

int main(void) { touched(work); return printf("%ld", touched(work) - touched(idle)) < 0; }
"""


@pytest.mark.slow
def test_a_columns_ekf_needs_only_the_maths_library_and_the_stack_that_is_stated(tmp_path):
    written = export(DistillationColumn(stages=9, steps=4), EKF(), tmp_path)
    assert written.difference < 1e-9
    source, header = ((tmp_path / f"estimator.{kind}").read_text() for kind in "ch")
    assert re.findall(r"#include (.*)", header + source) == ['"estimator.h"', "<math.h>"]
    subprocess.run(["cc", *STRICT, "-fsyntax-only", "estimator.c"], cwd=tmp_path, check=True)

    (tmp_path / "painted.c").write_text(PAINTED_STACK)
    build = "cc -O1 -pthread painted.c estimator.c -lm -o painted".split()
    subprocess.run(build, cwd=tmp_path, check=True)
    used = int(subprocess.check_output(tmp_path / "painted"))
    assert written.stack_bytes == pytest.approx(used, abs=512)
    assert f"Stack: {written.stack_bytes:,} bytes" in repr(written)


def test_the_stack_is_that_of_the_deepest_chain_of_calls():
    calls = {"leaf": "", "inlined": "leaf();", "wide": "", "top": "wide(); inlined();"}
    source = "".join(f"static void {f}(\n  void)\n{{\n  {body}\n}}\n" for f, body in calls.items())
    report = "a.c:1:6:leaf.isra\t100\tstatic\na.c:5:wide\t90\tstatic\na.c:9:6:top\t8\tstatic\n"
    assert stack_bytes(source, report) == 108
