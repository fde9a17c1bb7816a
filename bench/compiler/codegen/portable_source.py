"""Write a program as the statements of a plain C99 function, with its constants written in."""

from collections.abc import Sequence
from typing import NamedTuple

from filterbench.bench.compiler.codegen.dialects import Scalar
from filterbench.bench.compiler.codegen.functions import Functions
from filterbench.bench.compiler.codegen.render import Renderer
from filterbench.bench.compiler.ir.graph import Node, Place, Program

_NUMBERS_A_LINE = 4


class PortableSource(NamedTuple):
    statements: list[str]
    buffers: list[str]  # declarations, for a struct that the statements reach as `work`
    definitions: list[str]  # of tables and functions, which must come before the statements


def source(program: Program, dialect: Scalar, ports: Sequence[str], name: str) -> PortableSource:
    """Return `program` in C. `ports` has each port's expression, with `{}` for an index.

    The names of its definitions begin with `name`.
    """
    memory = _Memory(dialect, ports, name)
    renderer = Renderer(
        program, dialect, memory, functions := Functions(memory, f"{name}_function")
    )
    statements = renderer.statements()
    return PortableSource(statements, renderer.buffers(), memory.tables() + functions.definitions)


class _Memory:
    context: dict[str, str] = {}

    def __init__(self, dialect: Scalar, ports: Sequence[str], name: str) -> None:
        self._dialect, self._ports, self._name = dialect, ports, name
        self._tables: dict[Node, str] = {}

    def read(self, place: Place, element: str) -> str:
        return self._ports[place.port].format(element)

    def write(self, place: Place, element: str, value: str) -> str:
        return f"{self.read(place, element)} = {value};"

    def constant(self, node: Node) -> str:
        return self._dialect.literal(node.value, node.dtype)

    def table(self, node: Node, index: str) -> str:
        name = self._tables.setdefault(node, f"{self._name}_table{len(self._tables)}")
        return f"{name}[{index}]"

    def buffer(self, number: int) -> str:
        return f"work->buffer{number}"

    def tables(self) -> list[str]:
        lines = []
        for node, name in self._tables.items():
            numbers = [f"{self.constant(number)}," for number in node.args]
            starts = range(0, len(numbers), _NUMBERS_A_LINE)
            lines += [f"static const {self._dialect.type(node.dtype)} {name}[{node.length}] = {{"]
            lines += ["    " + " ".join(numbers[i : i + _NUMBERS_A_LINE]) for i in starts] + ["};"]
        return lines
