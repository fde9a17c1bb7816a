"""Kernels are built and linked for Windows and macOS. Nothing here runs them."""

import functools
import shutil
import struct
import subprocess
import sys

import pytest

from filterbench.bench import compare
from filterbench.bench.compiler.codegen.processor import INSTRUCTION_SETS, Processor
from filterbench.bench.compiler.runtime import compiled_step, cpu_kernel
from filterbench.bench.compiler.runtime.toolchain import Toolchain
from filterbench.filters import UKF, HybridPF
from filterbench.plants import Cstr, HeatedTank, Lorenz96

AVX2 = Processor(*INSTRUCTION_SETS["AVX2"])
JOBS = {
    "across runs": (Cstr(), UKF()),
    "particles": (HeatedTank(), HybridPF(particles=120)),
    "within a run": (Lorenz96(size=20, burn_in=0), UKF()),
}


@functools.cache
def program_of(job):
    """Return the largest program of a job, which is its filter's."""
    programs, new_kernel = [], compiled_step._new_kernel

    def recording(program, *arguments):
        programs.append(program)
        return new_kernel(program, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled_step, "_new_kernel", recording)
        compare(*JOBS[job], runs=4, steps=3, compile=True, latency=False)
    return max(programs, key=lambda program: program.operations)


def built(job, toolchain, processor):
    program = program_of(job)
    assert program.is_within_run or job != "within a run"
    recipe = cpu_kernel.recipe(program, program.is_within_run, False, toolchain, processor)
    return toolchain.build(recipe.text, recipe.flags)


def zig(target, system):
    pytest.importorskip("ziglang")
    return Toolchain((sys.executable, "-m", "ziglang", "cc", "-target", target), "clang", system)


def objdump(option, library, folder):
    if not shutil.which("objdump"):
        pytest.skip("needs objdump")
    (folder / "kernel.dll").write_bytes(library)
    return subprocess.check_output(["objdump", option, folder / "kernel.dll"], text=True)


def exports(library, folder):
    table = objdump("-p", library, folder).partition("[Ordinal/Name Pointer] Table")[2]
    return {line.split()[-1] for line in table.partition("\n\n")[0].splitlines()[1:]}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize(
    ("target", "processor", "machine"),
    [("aarch64-macos", Processor(), 0x0100000C), ("x86_64-macos", AVX2, 0x01000007)],
    ids=["arm", "intel"],
)
def test_macos(job, target, processor, machine):
    library = built(job, zig(target, "darwin"), processor)
    mach_o, dynamic_library = 0xFEEDFACF, 6
    assert struct.unpack_from("<II4xI", library) == (mach_o, machine, dynamic_library)
    assert b"\0_kernel\0" in library
    assert b"\0_memory_size\0" in library


@pytest.mark.slow  # since Zig first builds the C library for Windows
@pytest.mark.parametrize("job", JOBS)
def test_windows(job, tmp_path):
    library = built(job, zig("x86_64-windows-gnu", "win32"), AVX2)
    assert exports(library, tmp_path) == {"kernel", "memory_size"}


@pytest.mark.skipif(not shutil.which("x86_64-w64-mingw32-gcc"), reason="needs MinGW")
@pytest.mark.parametrize("job", JOBS)
def test_mingw_never_counts_on_an_aligned_stack(job, tmp_path):
    library = built(job, Toolchain(("x86_64-w64-mingw32-gcc",), "gcc", "win32"), AVX2)
    assert exports(library, tmp_path) == {"kernel", "memory_size"}
    code = objdump("-d", library, tmp_path).splitlines()
    in_memory = [line for line in code if "%ymm" in line and "(%r" in line]
    assert in_memory
    assert not [line for line in in_memory if "vmovap" in line or "vmovdqa" in line]
