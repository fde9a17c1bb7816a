"""Write a program as a C function for a CPU, on a group of runs, with the time loop inside."""

from string import Template

import numpy as np

from filterbench.bench.compiler.codegen.dialects import OneRun, Vector, WithinRun
from filterbench.bench.compiler.codegen.processor import Processor
from filterbench.bench.compiler.codegen.tensor_memory import source_parts
from filterbench.bench.compiler.ir.graph import DType, Program, size_of

_RARE = 0.15  # of a program's numbers
_SOURCE = Template("""\
#include <math.h>
#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED
#endif
$vectors
$types
typedef struct { State even, odd; Work work; } Memory;
EXPORTED const long long memory_size = sizeof(Memory);

__attribute__((noinline)) static void step(
    const State *restrict now, State *restrict next, Work *restrict work,
    const Constants *restrict constants, void *const *restrict data,
    long long rows, long long runs, long long row, long long run
) {
    const long long plane = rows * runs, at = row * runs + run;
$body
}

EXPORTED void kernel(
    void *const *data, const Constants *constants, Memory *memory,
    long long rows, long long runs, long long first_row
) {
    for (long long first = 0; first < runs; first += $width) {
        /* A last group that is not whole goes over some runs of the one before it again. */
        const long long run = first + $width <= runs ? first : runs - $width;
        State *now = &memory->even, *next = &memory->odd;
$load
        for (long long row = first_row; row < rows; row++) {
            step(now, next, &memory->work, constants, data, rows, runs, row, run);
            State *const done = now;
            now = next, next = done;
        }
$save
    }
}
""")


def lanes_of(program: Program, processor: Processor) -> int:
    return processor.vector_bytes // size_of(_widest(program))


def source(program: Program, lanes: int, processor: Processor) -> tuple[str, np.ndarray]:
    """Return the C text, and the bytes of the constants that it is to be passed."""
    if program.is_within_run:
        vectors: Vector | OneRun = Vector(
            lanes_of(program, processor), _widest(program), processor.function
        )
        parts, constants = source_parts(program, WithinRun(), wide=vectors)
    else:
        vectors = (
            Vector(lanes, _widest(program), processor.function)
            if lanes > 1
            else OneRun(processor.vector_bytes, processor.function)
        )
        parts, constants = source_parts(program, vectors)
    parts["vectors"] = vectors.declarations(program.all_nodes())
    text = _SOURCE.substitute(parts, width=lanes * program.copies)
    return text, constants.packed()


def _widest(program: Program) -> DType:
    """Return the type that sets the lanes. Beside a float32 network, doubles take two vectors."""
    wide = sum(max(node.length, 1) for node in program.all_nodes() if node.dtype in ("f64", "i64"))
    is_rare = wide < _RARE * sum(max(node.length, 1) for node in program.all_nodes())
    is_plain = not any(
        node.operation.is_function and node.dtype == "f64" for node in program.all_nodes()
    )
    return "i64" if program.dtypes & {"f64", "i64"} and not (is_rare and is_plain) else "i32"
