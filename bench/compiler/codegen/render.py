"""Write a program's statements in C. Where its ports and constants lie is for the target to say.

Every name in the text is made up here, so nothing that a user typed can become code.
"""

from collections.abc import Iterable, Iterator
from typing import Protocol

from filterbench.bench.compiler.codegen.dialects import Scalar, identity_of, vector_name
from filterbench.bench.compiler.codegen.matrices import MatrixWriter
from filterbench.bench.compiler.codegen.syntax import block, linear, loop
from filterbench.bench.compiler.ir.graph import (
    ROUNDED,
    Function,
    Node,
    Place,
    Program,
    is_given,
)
from filterbench.bench.compiler.passes.ordering import packs
from filterbench.bench.compiler.passes.schedule import Section, schedule


class Memory(Protocol):
    """A memory says where a target keeps things. `element` and `index` are C expressions."""

    context: dict[str, str]
    """What a function must be passed to reach the constants: each parameter, and its name."""

    def read(self, place: Place, element: str) -> str: ...

    def write(self, place: Place, element: str, value: str) -> str: ...

    def constant(self, node: Node) -> str:
        """Return a constant that is not a literal, as a C number."""

    def table(self, node: Node, index: str) -> str:
        """Return an element of a table of constants, as a C number."""

    def buffer(self, number: int) -> str: ...


class Caller(Protocol):
    def call(self, function: Function, dialect: Scalar, inputs: str, outputs: str) -> str:
        """Return the statement that calls `function` on two arrays."""


class Renderer:
    _matrix_writer = MatrixWriter

    def __init__(
        self,
        program: Program,
        dialect: Scalar,
        memory: Memory,
        functions: Caller,
        wide: Scalar | None = None,
    ) -> None:
        """`wide` spells the vectors that work along the rows of matrices, if there are any."""
        self._dialect, self._memory, self._functions = dialect, memory, functions
        self._matrices = self._matrix_writer(dialect, wide or dialect, self._element)
        self._calls = [node for node in program.nodes if node.op == "call"]
        self._schedule = schedule(program)
        named = (node for node in program.nodes if not is_given(node))
        self._names = {node: f"v{number}" for number, node in enumerate(named)}
        for node in (node for node in program.nodes if node.op == "returned"):
            self._names[node] = f"out{_number_of(node.args[0])}[{node.detail}]"
        self._at_hand: set[Node] = set()  # the arrays of the loop that is being written

    def buffers(self) -> list[str]:
        """Return the declarations of the buffers."""
        kinds = enumerate(self._schedule.buffers)
        return [f"{self._dialect.type(dtype)} buffer{n}[{size}];" for n, (dtype, size) in kinds]

    def statements(self) -> list[str]:
        arrays = [
            f"{self._dialect.type(call.dtype)} in{_number_of(call)}[{call.detail.inputs}], "
            f"out{_number_of(call)}[{call.detail.outputs}];"
            for call in self._calls
        ]
        return arrays + [line for own in self._schedule.sections for line in self._section(own)]

    def parts(self, size: int) -> tuple[list[str], list[list[str]]]:
        """Return the statements in parts of about `size`, if they are one straight line.

        A value that a later part needs is a member of a struct `kept`. The members come first.
        """
        nodes = [node for section in self._schedule.sections for node in section.nodes]
        if len(nodes) < 2 * size or any(n.length or n.op in ("repeat", "call") for n in nodes):
            return [], [self.buffers() + self.statements()]
        last_use = {arg: place for place, node in enumerate(nodes) for arg in node.args}
        members, parts = [], []
        for start in range(0, len(nodes), size):
            own, lines = nodes[start : start + size], list[str]()
            kept = {node: None for node in own if last_use.get(node, 0) >= start + size}
            for node in own:
                lines += self._statement(node)
                lines += ["kept->{0} = {0};".format(self._names[node])] * (node in kept)
            members += [f"{self._declared(node)};" for node in kept]
            self._names |= {node: f"kept->{self._names[node]}" for node in kept}
            parts.append(lines)
        return members, parts

    def _section(self, section: Section) -> Iterator[str]:
        self._at_hand = {node for node in section.nodes if not node.operation.is_whole}
        lines = self._lines(section.nodes)
        if not section.turns:
            yield from lines
            return
        for node in section.nodes:
            yield from self._before_the_loop(node)
        yield from self._loop(section, lines)

    def _loop(self, section: Section, lines: Iterable[str]) -> Iterator[str]:
        yield from self._dialect.before_a_loop
        ops = {node.op for node in section.nodes if not node.operation.is_elementwise}
        hint = self._dialect.before_independent_turns if ops <= {"take", "store"} else ()
        if section.width and "take" in ops:
            inner = loop("c", section.width, [f"const long i = {section.width} * r + c;", *lines])
            yield from loop("r", section.turns // section.width, [*hint, *inner])
        else:
            yield from [*hint, *loop("i", section.turns, lines)]

    def _before_the_loop(self, node: Node) -> Iterator[str]:
        if node.op in ("reduce", "cumsum"):
            start = identity_of(node.detail or "add", node.dtype)
            yield f"{self._declared(node)} = {self._dialect.literal(start, node.dtype)};"
        elif node.op == "scatter":
            zero = self._dialect.literal(0, node.dtype)
            yield f"for (long i = 0; i < {node.length}; i++) {self._buffer(node)}[i] = {zero};"

    def _lines(self, nodes: Iterable[Node]) -> Iterator[str]:
        for pack in packs(nodes, self._dialect.calls_at_once):
            yield from self._packed_call(pack) if pack[1:] else self._statement(*pack)
            for node in pack:
                if node in self._schedule.buffer_of and node.turns and node.op != "scatter":
                    yield f"{self._buffer(node)}[i] = {self._names[node]};"

    def _statement(self, node: Node) -> Iterator[str]:
        if write := getattr(self, f"_write_{node.op}", None):
            yield from write(node)
        elif node.operation.is_whole:
            yield from block("", getattr(self._matrices, f"write_{node.op}")(node))
        elif node.detail is ROUNDED:
            factors = map(self._value, node.args)
            yield self._dialect.rounded_product(node.dtype, self._names[node], *factors)
        else:
            yield f"const {self._declared(node)} = {self._expression(node)};"

    def _packed_call(self, pack: list[Node]) -> Iterator[str]:
        op, dtype, name = pack[0].op, pack[0].dtype, f"{self._names[pack[0]]}_pack"
        filled = pack + pack[:1] * (self._dialect.calls_at_once(op, dtype) - len(pack))
        by_argument = zip(*(node.args for node in filled), strict=True)
        vectors = (f"({dtype}){{{', '.join(map(self._value, own))}}}" for own in by_argument)
        yield f"const {dtype} {name} = {vector_name(op, dtype)}({', '.join(vectors)});"
        for lane, node in enumerate(pack):
            yield f"const {self._declared(node)} = {name}[{lane}];"

    def _expression(self, node: Node) -> str:
        dialect, first = self._dialect, node.args[0]
        if node.op == "take":
            start, step, row_step = node.detail
            terms = [(row_step, "r"), (step, "c")] if node.width else [(step, "i")]
            return self._element(first, linear(start, *terms))
        if node.op == "gather":
            index = self._value(node.args[1])
            return dialect.from_lanes(
                node.dtype, lambda lane: self._element(first, index + lane) + lane
            )
        if node.op == "result":
            return self._names[first.detail.variables[node.detail]]
        return dialect.expression(node.op, node.dtype, [self._value(arg) for arg in node.args])

    def _write_store(self, node: Node) -> Iterator[str]:
        element = linear(node.detail.start, (node.detail.step, "i"))
        yield self._memory.write(node.detail, element, self._value(node.args[0]))

    def _write_table(self, node: Node) -> Iterator[str]:
        for index, number in enumerate(node.args):
            yield f"{self._buffer(node)}[{index}] = {self._value(number)};"

    def _write_reduce(self, node: Node) -> Iterator[str]:
        operands = self._names[node], self._value(node.args[0])
        total = self._dialect.expression(node.detail or "add", node.dtype, operands)
        yield f"{self._names[node]} = {total};"

    _write_cumsum = _write_reduce

    def _write_scatter(self, node: Node) -> Iterator[str]:
        index, value = map(self._value, node.args)

        def add(lane: str) -> str:
            cell = f"{self._buffer(node)}[{index}{lane}]{lane}"
            return f"{cell} = {Scalar().expression('add', node.dtype, [cell, value + lane])};"

        yield self._dialect.for_lanes(add)

    def _write_search(self, node: Node) -> Iterator[str]:
        array, sought = node.args[0], self._value(node.args[1])
        is_past = ">=" if node.detail == "lt" else ">"

        def bisect(lane: str) -> str:
            return (
                f"for (long low = 0, high = {array.length}; low < high;) {{ "
                "const long middle = (low + high) / 2; "
                f"if ({self._element(array, 'middle')}{lane} {is_past} {sought}{lane}) "
                f"high = middle; else {self._names[node]}{lane} = low = middle + 1; }}"
            )

        yield f"{self._declared(node)} = {self._dialect.literal(0, node.dtype)};"
        yield self._dialect.for_lanes(bisect)

    def _write_argument(self, node: Node) -> Iterator[str]:
        yield "in{}[{}] = {};".format(*node.detail, self._value(node.args[0]))

    def _write_call(self, node: Node) -> Iterator[str]:
        number = _number_of(node)
        yield self._functions.call(node.detail, self._dialect, f"in{number}", f"out{number}")

    def _write_map(self, node: Node) -> Iterator[str]:
        dialect = self._matrices.dialect_for(node.shape[1])
        call = self._functions.call(node.detail, dialect, "in", "out")
        captured = [self._value(arg) for arg in node.args[1:]]
        return block("", self._matrices.write_map(node, call, captured))

    def _write_returned(self, node: Node) -> Iterator[str]:
        return iter(())  # it is read where its call has left it

    def _write_carried(self, node: Node) -> Iterator[str]:
        return iter(())  # its repeat declares it

    def _write_repeat(self, node: Node) -> Iterator[str]:
        number, variables, most = node.detail
        firsts, nexts = node.args[: len(variables)], node.args[len(variables) : 2 * len(variables)]
        for variable, first in zip(variables, firsts, strict=True):
            yield f"{self._declared(variable)} = {self._value(first)};"
        body, lines = self._schedule.bodies[number], list[str]()
        for condition in node.args[2 * len(variables) :]:
            needed = _ancestors(condition)
            lines += self._lines(inner for inner in body if inner in needed)
            lines.append(f"if (!{self._dialect.any(self._value(condition))}) break;")
            body = [inner for inner in body if inner not in needed]
        lines += self._lines(body)
        # One variable's next value may be another variable, so none changes until all are read.
        for variable, value in zip(variables, nexts, strict=True):
            lines.append(f"const {self._declared(variable)}_next = {self._value(value)};")
        lines += [f"{name} = {name}_next;" for name in map(self._names.__getitem__, variables)]
        yield from block(f"for (long pass = 0; pass < {most}; pass++)", lines)
        yield " ".join(f"(void){self._names[variable]};" for variable in variables)  # if unused

    def _value(self, node: Node) -> str:
        """Return `node` at this turn of the loop."""
        if node.literal is not None:
            return self._dialect.literal(node.literal, node.dtype)
        if node.op == "constant":
            return self._dialect.broadcast(self._memory.constant(node), node.dtype)
        if is_given(node) or (node in self._schedule.buffer_of and node not in self._at_hand):
            return self._element(node, "i")
        return self._names[node]

    def _element(self, array: Node, index: str) -> str:
        if array.op == "input":
            place = array.detail
            return self._memory.read(place, linear(place.start, (place.step, index)))
        if array.op == "index":
            return self._dialect.index(index, array.dtype)
        if is_given(array):
            return self._dialect.broadcast(self._memory.table(array, index), array.dtype)
        return f"{self._buffer(array)}[{index}]"

    def _buffer(self, array: Node) -> str:
        return self._memory.buffer(self._schedule.buffer_of[array])

    def _declared(self, node: Node) -> str:
        return f"{self._dialect.type(node.dtype)} {self._names[node]}"


def _number_of(call: Node) -> int:
    return call.args[0].detail[0]


def _ancestors(node: Node) -> set[Node]:
    found, waiting = set(), [node]
    while waiting:
        if (node := waiting.pop()).scope and node not in found:
            found.add(node)
            waiting += node.args
    return found
