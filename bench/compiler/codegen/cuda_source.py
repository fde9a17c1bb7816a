"""Write a program as a CUDA kernel, with the time loop inside.

A small run has a thread of its own. Neighbouring threads then read neighbouring runs, so every
access to a tensor is coalesced. A large run has a team of threads, as `team_source.py` describes.
"""

import re
from string import Template
from typing import Any, NamedTuple

import numpy as np

from filterbench.bench.compiler.codegen import team_source
from filterbench.bench.compiler.codegen.constants import Constants
from filterbench.bench.compiler.codegen.dialects import Cuda
from filterbench.bench.compiler.codegen.team_render import for_teams
from filterbench.bench.compiler.codegen.tensor_memory import source_parts
from filterbench.bench.compiler.ir.graph import Program

THREADS = 128
"""The threads of a block, where each has a run. So few leave each thread all the 255 registers."""

_PRELUDE = """\
#ifndef NAN
#define NAN __int_as_float(0x7fc00000)
#define INFINITY __int_as_float(0x7f800000)
#endif
#if __CUDA_ARCH__ >= 700
#define GRID_CONSTANT __grid_constant__
#else
#define GRID_CONSTANT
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
    const GRID_CONSTANT Ports ports,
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
_PARAMETER_BYTES = 4096 - 5 * 8  # that a kernel may be passed, besides its sizes
_MOST_BYTES_A_THREAD = 2**13  # of arrays, which lie in slow local memory
_ROLLED = r"#pragma unroll 1\n\g<0>"
_WORTH_A_TEAM = 32  # turns of a loop


class CudaSource(NamedTuple):
    text: str
    constants: np.ndarray  # the bytes of the kernel's last parameter, or of what that points to
    by_pointer: bool
    team_bytes: int  # of memory that each team needs, or 0 if each run has one thread


def needs_teams(program: Program) -> bool:
    """Whether a run is too large for one thread, and has loops that several can share."""
    has_loops = any(node.turns >= _WORTH_A_TEAM for node in program.nodes)
    is_large = has_loops and team_source.array_bytes(program) > _MOST_BYTES_A_THREAD
    return program.is_within_run or is_large


def prelude(has_teams: bool) -> str:
    return _PRELUDE + team_source.PRELUDE * has_teams


def source(program: Program) -> CudaSource:
    """Return the kernel of a job. Constants go by value if they fit, and then cost no load."""
    has_teams = needs_teams(program)
    parts, constants = _parts(program, has_teams)
    packed = constants.packed()
    packed = np.pad(packed, (0, -len(packed) % 8))  # as the compiler pads the struct
    by_pointer = len(packed) + 8 * len(program.ports) > _PARAMETER_BYTES
    parameter = "const Constants *__restrict__" if by_pointer else "const GRID_CONSTANT Constants"
    parts |= {
        "parameter": f",\n    {parameter} given",
        "constants": "given" if by_pointer else "&given",
    }
    text = prelude(has_teams) + _text("kernel", parts)
    return CudaSource(text, packed, by_pointer, parts["memory"])


def standalone_source(program: Program, name: str, has_teams: bool) -> tuple[str, int]:
    """Return the same kernel with its constants inside, and the bytes that each team needs.

    The `prelude` must come before it.
    """
    parts, constants = _parts(program, has_teams)
    definition = f"static __device__ const Constants given = {constants.initialiser()};\n"
    return _text(name, parts | {"definition": definition, "constants": "&given"}), parts["memory"]


def _parts(program: Program, has_teams: bool) -> tuple[dict[str, Any], Constants]:
    program = for_teams(program) if has_teams else program
    parts, constants = source_parts(program, Cuda(), is_for_teams=has_teams)
    if has_teams:  # NVRTC takes minutes if it may unroll the loops over large matrices
        parts = {
            name: re.sub(r"(?m)(?<!unroll 1\n)^ *for \(", _ROLLED, text)
            for name, text in parts.items()
        }
    sizes = {
        "ports": len(program.ports),
        "threads": team_source.THREADS if has_teams else THREADS,
        "memory": team_source.memory_bytes(program) if has_teams else 0,
    }
    return {"definition": "", "parameter": "", **parts, **sizes}, constants


def _text(name: str, parts: dict[str, Any]) -> str:
    return (team_source.SOURCE if parts["memory"] else _SOURCE).substitute(parts, name=name)
