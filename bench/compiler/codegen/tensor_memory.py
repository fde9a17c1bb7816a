"""Say how a kernel reaches torch's tensors, on a CPU or a GPU.

`data` has a pointer for each port, to a contiguous tensor. The state is `(elements, runs)`,
signals and outputs are `(elements, rows, runs)`, and a shared signal is `(elements, rows)`.
Between rows, the state is in the structs `now` and `next`. For a program that is within a run,
the elements come last instead, so that a run's matrix is contiguous.
"""

from collections.abc import Callable, Iterable

from filterbench.bench.compiler.codegen.constants import Constants
from filterbench.bench.compiler.codegen.dialects import SCALAR_TYPES, Scalar
from filterbench.bench.compiler.codegen.functions import Functions
from filterbench.bench.compiler.codegen.render import Renderer
from filterbench.bench.compiler.codegen.syntax import indented, loop
from filterbench.bench.compiler.codegen.team_render import TeamRenderer, shared_loop
from filterbench.bench.compiler.ir.graph import Place, Program

_MOST_PREFETCHED = 64  # elements of a port


def source_parts(
    program: Program, dialect: Scalar, wide: Scalar | None = None, is_for_teams: bool = False
) -> tuple[dict[str, str], Constants]:
    """Return what a target's template needs, and the constants that its kernel is passed."""
    memory = TensorMemory(program, dialect)
    kind, each = (TeamRenderer, shared_loop) if is_for_teams else (Renderer, loop)
    renderer = kind(program, dialect, memory, functions := Functions(memory), wide)
    body = [*(memory.prefetches() if dialect.lanes > 1 else ()), *renderer.statements()]
    types = [
        memory.declaration(),
        f"typedef struct {{ {' '.join(memory.members()) or 'int none;'} }} State;",
        f"typedef struct {{ {' '.join(renderer.buffers()) or 'int none;'} }} Work;",
        *functions.definitions,
    ]
    load, save = (indented(indented(memory.state_copies(own, each))) for own in ("state", "next"))
    parts = {"types": types, "body": indented(body), "load": load, "save": save}
    return {name: "\n".join(lines) for name, lines in parts.items()}, memory


class TensorMemory(Constants):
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
            number = f"{self._pointer(place.port)}[{self._offset(place, element, 'rows', 'row')}]"
            return self._dialect.broadcast(number, port.dtype)
        return self._load(place, self._offset(place, element))

    def write(self, place: Place, element: str, value: str) -> str:
        if self._program.ports[place.port].kind == "next":
            return f"{self._member('next', place, element)} = {value};"
        return self._store(place, self._offset(place, element), value)

    def buffer(self, number: int) -> str:
        return f"work->buffer{number}"

    def state_copies(self, kind: str, each: Callable[..., Iterable[str]]) -> list[str]:
        """Return the statements that bring a group's state in, or that hand it back."""
        lines: list[str] = []
        for number, port in self._program.numbered(kind):
            for copy in range(self._program.copies if port.size else 0):
                place = Place(number, 0, copy=copy)
                member = self._member("now", place, "i")
                offset = self._offset(place, "i", "runs", "run")
                if kind == "state":
                    statement = f"{member} = {self._load(place, offset)};"
                else:
                    statement = self._store(place, offset, member)
                lines += each("i", port.size, [statement])
        return lines

    def prefetches(self) -> list[str]:
        """Return prefetches of the next row, which lies further off than a processor foresees."""
        touched = (node.detail for node in self._program.nodes if node.op in ("input", "store"))
        return [
            f"__builtin_prefetch({self._address(place, f'{place.start} * plane + at + runs')});"
            for place in touched
            if (port := self._program.ports[place.port]).kind in ("signal", "output")
            and port.size <= _MOST_PREFETCHED
        ]

    def _offset(self, place: Place, element: str, count: str = "plane", index: str = "at") -> str:
        """Return where `element` lies, for the run or row that is number `index` of `count`."""
        if self._program.is_within_run:
            return f"{index} * {self._program.ports[place.port].size} + {element}"
        return f"({element}) * {count} + {index}"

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
