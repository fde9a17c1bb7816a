"""A program as a CUDA kernel: a thread for each run, with the time loop inside.

Neighbouring threads read neighbouring runs, so every access to a tensor is coalesced.
"""

from string import Template
from typing import NamedTuple

import numpy as np

from filterbench.bench.compiler.codegen.dialects import Cuda
from filterbench.bench.compiler.codegen.tensor_memory import source_parts
from filterbench.bench.compiler.ir.graph import Program

THREADS = 128
"""In a block. So few leave each thread all the 255 registers that it can have."""

PRELUDE = """\
#ifndef NAN
#define NAN __int_as_float(0x7fc00000)
#define INFINITY __int_as_float(0x7f800000)
#endif
"""
_SOURCE = Template("""\
namespace ${name}_parts {
$types
typedef struct { void *data[$ports]; } Ports;
$definition
static __device__ __forceinline__ void step(
    const State *now, State *next, Work *work, const Constants *constants, void *const *data,
    long long rows, long long runs, long long row, long long run
) {
    const long long plane = rows * runs, at = row * runs + run;
$body
}

extern "C" __global__ void __launch_bounds__($threads, 1) $name(
    const __grid_constant__ Ports ports,
    long long rows, long long runs, long long first_row$parameter
) {
    const long long run = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (run < runs) {
        void *const *data = ports.data;
        State state, next, *now = &state;
        Work work;
$load
        for (long long row = first_row; row < rows; row++) {
            step(now, &next, &work, $constants, data, rows, runs, row, run);
            state = next;
        }
$save
    }
}
}
""")
_PARAMETER_BYTES = 4096 - 3 * 8  # that a kernel may be passed, besides its sizes


class CudaSource(NamedTuple):
    text: str
    constants: np.ndarray  # the bytes of the kernel's last parameter, or of what that points to
    by_pointer: bool


def source(program: Program) -> CudaSource:
    """Constants go by value if they fit. They then cost no register, and no load."""
    parts, constants = source_parts(program, Cuda())
    packed = constants.packed()
    packed = np.pad(packed, (0, -len(packed) % 8))  # as the compiler pads the struct
    by_pointer = len(packed) + 8 * len(program.ports) > _PARAMETER_BYTES
    parameter = (
        "const Constants *__restrict__" if by_pointer else "const __grid_constant__ Constants"
    )
    own = {
        "parameter": f",\n    {parameter} given",
        "constants": "given" if by_pointer else "&given",
    }
    return CudaSource(PRELUDE + _text(program, "kernel", parts | own), packed, by_pointer)


def standalone_source(program: Program, name: str) -> str:
    """Return the same kernel with its constants inside. `PRELUDE` must come before it."""
    parts, constants = source_parts(program, Cuda())
    definition = f"static __device__ const Constants given = {constants.initialiser()};\n"
    return _text(program, name, parts | {"definition": definition, "constants": "&given"})


def _text(program: Program, name: str, parts: dict[str, str]) -> str:
    usual = {"definition": "", "parameter": ""}
    return _SOURCE.substitute(usual | parts, name=name, ports=len(program.ports), threads=THREADS)
