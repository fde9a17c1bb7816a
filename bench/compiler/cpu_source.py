"""A program as a C function for a CPU: a group of runs at a time, with the time loop inside.

`data` has a pointer for each port, to a contiguous tensor. The state is `(elements, runs)`,
signals and outputs are `(elements, rows, runs)`, and a shared signal is `(elements, rows)`.
"""

from string import Template

import numpy as np

from filterbench.bench.compiler.constants import Constants
from filterbench.bench.compiler.dialects import SCALAR_TYPES, Scalar, Vector
from filterbench.bench.compiler.graph import DType, Place, Program, size_of
from filterbench.bench.compiler.processor import Processor
from filterbench.bench.compiler.render import Renderer, indented

_SOURCE = Template("""\
#include <math.h>
$declarations
typedef struct { $state } State;
typedef struct { $buffers } Work;
typedef struct { State even, odd; Work work; } Memory;
const long long memory_size = sizeof(Memory);

__attribute__((noinline)) static void step(
    const State *restrict now, State *restrict next, Work *restrict work,
    const Constants *restrict constants, void *const *restrict data,
    long long rows, long long runs, long long row, long long run
) {
    const long long plane = rows * runs, at = row * runs + run;
$body
}

void kernel(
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
_MOST_PREFETCHED = 64  # elements of a port


def lanes_of(program: Program, processor: Processor) -> int:
    return processor.vector_bytes // size_of(_widest(program))


def source(program: Program, lanes: int, processor: Processor) -> tuple[str, np.ndarray]:
    """Return the C text, and the bytes of the constants that it is to be passed."""
    dialect = Vector(lanes, _widest(program)) if lanes > 1 else Scalar()
    memory = _Memory(program, dialect)
    renderer = Renderer(program, dialect, memory)
    body = [*(memory.prefetches() if lanes > 1 else ()), *renderer.statements()]
    declarations = [memory.declaration()]
    if isinstance(dialect, Vector):
        declarations.append(dialect.declarations(program.nodes, processor.function))
    text = _SOURCE.substitute(
        declarations="\n".join(declarations),
        state=" ".join(memory.members()) or "int none;",
        buffers=" ".join(renderer.buffers()) or "int none;",
        body="\n".join(indented(body)),
        width=lanes * program.copies,
        load="\n".join(indented(indented(memory.state_copies("state")))),
        save="\n".join(indented(indented(memory.state_copies("next")))),
    )
    return text, memory.packed()


def _widest(program: Program) -> DType:
    return "i64" if program.dtypes & {"f64", "i64"} else "i32"


class _Memory(Constants):
    def __init__(self, program: Program, dialect: Scalar) -> None:
        super().__init__()
        self._program, self._dialect = program, dialect
        self._carried = len(program.numbered("state"))
        self._first_next = len(program.numbered("state", "signal", "shared"))

    def members(self) -> list[str]:
        return [
            f"{self._dialect.type(port.dtype)} part{n}[{port.size * self._program.copies}];"
            for n, port in self._program.numbered("state")
            if port.size
        ]

    def read(self, place: Place, element: str) -> str:
        port = self._program.ports[place.port]
        if port.kind == "state":
            return self._member("now", place, element)
        if port.kind == "shared":
            number = f"{self._pointer(place.port)}[({element}) * rows + row]"
            return self._dialect.broadcast(number, port.dtype)
        return self._load(place, f"({element}) * plane + at")

    def write(self, place: Place, element: str, value: str) -> str:
        if self._program.ports[place.port].kind == "next":
            return f"{self._member('next', place, element)} = {value};"
        return self._store(place, f"({element}) * plane + at", value)

    def buffer(self, number: int) -> str:
        return f"work->buffer{number}"

    def state_copies(self, kind: str) -> list[str]:
        """Return the statements that bring a group's state in, or that hand it back."""
        lines = []
        for number, port in self._program.numbered(kind):
            for copy in range(self._program.copies if port.size else 0):
                place = Place(number, 0, copy=copy)
                member, offset = self._member("now", place, "i"), "i * runs + run"
                if kind == "state":
                    statement = f"{member} = {self._load(place, offset)};"
                else:
                    statement = self._store(place, offset, member)
                lines.append(f"for (long long i = 0; i < {port.size}; i++) {statement}")
        return lines

    def prefetches(self) -> list[str]:
        """A group's rows lie far apart, where the processor does not foresee them."""
        touched = (node.detail for node in self._program.nodes if node.op in ("input", "store"))
        return [
            f"__builtin_prefetch({self._address(place, f'{place.start} * plane + at + runs')});"
            for place in touched
            if (port := self._program.ports[place.port]).kind in ("signal", "output")
            and port.size <= _MOST_PREFETCHED
        ]

    def _member(self, state: str, place: Place, element: str) -> str:
        number = place.port if place.port < self._carried else place.port - self._first_next
        copies = self._program.copies
        index = element if copies == 1 else f"({element}) * {copies} + {place.copy}"
        return f"{state}->part{number}[{index}]"

    def _pointer(self, port: int) -> str:
        dtype = self._program.ports[port].dtype
        return f"(({'unsigned char' if dtype == 'bool' else SCALAR_TYPES[dtype]} *)data[{port}])"

    def _address(self, place: Place, offset: str) -> str:
        skipped = f" + {place.copy * self._dialect.lanes}" if place.copy else ""
        return f"{self._pointer(place.port)} + {offset}{skipped}"

    def _cell(self, place: Place, offset: str) -> str:
        dtype = self._program.ports[place.port].dtype
        as_vector = f"({'u8' if dtype == 'bool' else dtype} *)" if self._dialect.lanes > 1 else ""
        return f"(*{as_vector}({self._address(place, offset)}))"

    def _load(self, place: Place, offset: str) -> str:
        is_mask = self._program.ports[place.port].dtype == "bool" and self._dialect.lanes > 1
        cell = self._cell(place, offset)
        return f"(-{self._dialect.cast(cell, 'bool')})" if is_mask else cell

    def _store(self, place: Place, offset: str, value: str) -> str:
        if self._program.ports[place.port].dtype == "bool" and self._dialect.lanes > 1:
            value = f"__builtin_convertvector(-{value}, u8)"
        return f"{self._cell(place, offset)} = {value};"
