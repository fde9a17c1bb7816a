"""The same steps, built by other compilers and for other processors."""

import functools
import importlib.util
import platform
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch

from filterbench.bench import compare
from filterbench.bench.compiler.codegen import cpu_source, processor
from filterbench.bench.compiler.codegen.processor import Processor
from filterbench.bench.compiler.runtime import compiled_step, scan
from filterbench.bench.compiler.runtime.toolchain import Toolchain
from filterbench.filters import CUKF, UKF, HybridPF
from filterbench.plants import BatchReactor2, Cstr, HeatedTank
from support import figures

CAPABILITY = torch.backends.cpu.get_cpu_capability()
JOBS = [(BatchReactor2(), CUKF()), (HeatedTank(), HybridPF(particles=120))]


def rmses(compile, latency=False):
    jobs = [compare(*job, runs=20, steps=4, compile=compile, latency=latency) for job in JOBS]
    assert [len(job.setup.compiled) for job in jobs] == [compile] * len(jobs)
    return np.concatenate([figures(job, *job.traces, "rmse") for job in jobs])


eager = functools.cache(lambda: rmses(compile=False))


@pytest.mark.parametrize(
    ("compiler", "instructions", "has_libmvec"),
    [
        ("gcc", "AVX512", True),
        ("gcc", "AVX2", False),
        ("clang", "AVX512", False),
        ("clang", "AVX2", True),
        pytest.param("gcc", "AVX2", True, marks=pytest.mark.slow),
        pytest.param("gcc", "SSE2", True, marks=pytest.mark.slow),
        pytest.param("clang", "SSE2", False, marks=pytest.mark.slow),
        pytest.param("ziglang", "AVX2", True, marks=pytest.mark.slow),
    ],
)
def test_x86(compiler, instructions, has_libmvec, monkeypatch, caplog):
    if compiler == "ziglang" and importlib.util.find_spec(compiler):
        compiler = f"{sys.executable} -m ziglang cc"
    if platform.machine() != "x86_64" or not shutil.which(compiler.split()[0]):
        pytest.skip(f"needs {compiler} on x86-64")
    if instructions not in ("SSE2", CAPABILITY) and CAPABILITY != "AVX512":
        pytest.skip(f"this processor lacks {instructions}")
    width, flags = processor.INSTRUCTION_SETS.get(instructions, (16, ()))
    chosen = Processor(width, flags, has_libmvec and Processor.at_hand().has_libmvec)
    monkeypatch.setattr(Processor, "at_hand", lambda: chosen)
    monkeypatch.setenv("CC", compiler)
    np.testing.assert_allclose(rmses(compile=True), eager(), rtol=1e-4)
    assert "runs on torch" not in caplog.text


MAIN = """
#include <stdio.h>
#include <stdlib.h>
int main(void) {
    long long head[4], sizes[64];  /* tensors, rows, runs, first row */
    void *data[64];
    fread(head, 8, 4, stdin), fread(sizes, 8, head[0], stdin);
    for (int i = 0; i < head[0]; i++) fread(data[i] = malloc(sizes[i] + 1), 1, sizes[i], stdin);
    kernel(data + 1, data[0], malloc(memory_size), head[1], head[2], head[3]);
    for (int i = 1; i < head[0]; i++) fwrite(data[i], 1, sizes[i], stdout);
}
"""


class Emulated:
    """A kernel for aarch64, which reads and writes its tensors through qemu."""

    def __init__(self, folder, program, device, runs, one_run, exact):
        self.is_within_run = program.is_within_run
        self.width = cpu_source.lanes_of(program, Processor())
        text, self._constants = cpu_source.source(program, self.width, Processor())
        self._path = folder / str(id(self))
        flags = [flag for flag in Toolchain(("gcc",), "gcc").flags(exact) if flag != "-shared"]
        command = ["aarch64-linux-gnu-gcc", *flags, "-static", "-xc", "-", "-o", self._path, "-lm"]
        subprocess.run(command, input=text + MAIN, text=True, check=True)

    def wait(self):
        pass

    def most_operations(self, runs):
        return np.inf

    def bind(self, tensors, rows, runs, first_row):
        arrays = [
            self._constants,
            *(tensor.numpy().reshape(-1).view(np.uint8) for tensor in tensors),
        ]
        head = np.array([len(arrays), rows, runs, first_row, *map(len, arrays)]).view(np.uint8)

        def call():
            given = np.concatenate([head, *arrays]).tobytes()
            done = subprocess.run(
                ["qemu-aarch64", self._path], input=given, capture_output=True, check=True
            )
            ends = np.cumsum([len(array) for array in arrays[1:]])
            for array, part in zip(
                arrays[1:], np.split(np.frombuffer(done.stdout, np.uint8), ends), strict=False
            ):
                array[:] = part

        return call


@pytest.mark.skipif(
    not (shutil.which("aarch64-linux-gnu-gcc") and shutil.which("qemu-aarch64")),
    reason="needs a cross-compiler for aarch64, and qemu-user",
)
def test_aarch64(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(compiled_step, "_new_kernel", functools.partial(Emulated, tmp_path))
    np.testing.assert_allclose(rmses(compile=True), eager(), rtol=1e-4)
    assert "runs on torch" not in caplog.text


def test_with_no_compiler_it_runs_eager_and_says_once_how_to_get_one(monkeypatch, caplog):
    with_one = compare(Cstr(), UKF(), steps=2, latency=False)
    monkeypatch.setenv("CC", "no-such-compiler")
    scan._warn_of_no_compiler.cache_clear()
    jobs = [compare(Cstr(), UKF(), steps=2) for _ in range(2)]
    assert [job.setup.compiled for job in jobs] == [[], []]
    assert caplog.text.count("pip install 'filterbench[compiler]'") == 1
    for metric in ("operations", "state_bytes"):
        assert figures(jobs[0], "ukf", metric) == figures(with_one, "ukf", metric)


def test_a_compiler_that_fails_costs_only_speed(monkeypatch, caplog):
    monkeypatch.setenv("CC", "cc -include no-such-header.h")
    assert compare(Cstr(), UKF(), steps=2, latency=False).setup.compiled == []
    assert "could not build it" in caplog.text
    assert "no-such-header.h" in caplog.text
