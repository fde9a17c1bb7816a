"""Write a program's statements for a team of a GPU's threads, which share one run.

Every thread works out the lone numbers for itself. The turns of a loop are shared out, and the
team meets at a barrier before anything is read that another thread has written.
"""

import dataclasses
from collections.abc import Iterable, Iterator

from filterbench.bench.compiler.codegen.dialects import Scalar, identity_of
from filterbench.bench.compiler.codegen.matrices import Lines, MatrixWriter
from filterbench.bench.compiler.codegen.render import Renderer
from filterbench.bench.compiler.codegen.syntax import block, linear, loop
from filterbench.bench.compiler.ir.graph import DType, Node, Program
from filterbench.bench.compiler.passes.schedule import Section

BARRIER = "team_sync(team);"
_ROWS_FOR_THREADS = 32  # from which each row of a reduction gets a thread, and not the whole team


def shared_loop(counter: str, turns: int | str, lines: Iterable[str]) -> Lines:
    head = f"for (long {counter} = team.rank; {counter} < {turns}; {counter} += team.size)"
    return block(head, lines)


def for_teams(program: Program) -> Program:
    """Return `program` with a run's elements side by side, and each running sum as a whole."""
    copies: dict[Node, Node] = {}
    for node in program.nodes:
        op = "prefix_sum" if node.op == "cumsum" else node.op
        copies[node] = dataclasses.replace(node, op=op, args=tuple(copies[a] for a in node.args))
        if node.op == "repeat":
            variables = tuple(copies[variable] for variable in node.detail.variables)
            copies[node].detail = node.detail._replace(variables=variables)
    return program._replace(nodes=tuple(copies.values()), is_within_run=True)


def _over_the_team(dialect: Scalar, total: str, op: str, dtype: DType) -> str:
    """Return the statement that reduces each thread's own `total`, and gives all the result."""
    kind, start = dialect.type(dtype), dialect.literal(identity_of(op, dtype), dtype)
    combine = (
        f"[]({kind} a, {kind} b) -> {kind} {{ return {dialect.expression(op, dtype, 'ab')}; }}"
    )
    return f"{total} = team_reduce<{kind}>(team, {total}, {start}, {combine});"


class _TeamMatrixWriter(MatrixWriter):
    barrier = (BARRIER,)

    def share(self, counter: str, turns: int | str, lines: Iterable[str]) -> Lines:
        return shared_loop(counter, turns, lines)

    def write_prefix_sum(self, node: Node) -> Lines:
        """Each thread sums a stretch, learns the sum of those before it, and sums again."""
        kind, term = self._plain.type(node.dtype), self._element(node.args[0], "i")
        add = f"total = {self._plain.expression('add', node.dtype, ['total', term])};"
        stretch = (
            f"for (long i = team.rank * each; i < (team.rank + 1) * each && i < {node.length}; i++)"
        )
        yield f"const long each = ({node.length} + team.size - 1) / team.size;"
        yield f"{kind} total = 0;"
        yield from block(stretch, [add])
        yield f"total = team_sum_before<{kind}>(team, total);"
        yield from block(stretch, [add, f"{self._element(node, 'i')} = total;"])

    def write_reduce_axis(self, node: Node) -> Lines:
        (op, outer, terms, inner), plain, dtype = node.detail, self._plain, node.dtype
        if inner > 1:
            return super().write_reduce_axis(node)
        term = self._element(node.args[0], linear(0, (terms, "r"), (1, "k")))
        start = f"{plain.type(dtype)} total = {plain.literal(identity_of(op, dtype), dtype)};"
        add = [f"total = {plain.expression(op, dtype, ['total', term])};"]
        keep = f"{self._element(node, 'r')} = total;"
        if outer >= _ROWS_FOR_THREADS:
            return shared_loop("r", outer, [start, *loop("k", terms, add), keep])
        together = [*shared_loop("k", terms, add), _over_the_team(plain, "total", op, dtype)]
        return loop("r", outer, [start, *together, f"if (!team.rank) {keep}"])

    def _eliminate(self, node: Node, given: Node, factor: str, rows: str, first: str) -> Lines:
        """Each thread keeps to its own columns."""
        lines = [
            f"{self._plain.type(node.dtype)} rest = {self._own(given, 'r', 'c', node)};",
            f"for ({rows}; k++) rest -= {factor} * {self._own(node, 'k', 'c')};",
            f"{self._own(node, 'r', 'c')} = rest;",
        ]
        return shared_loop("c", node.shape[1], block(f"if (c >= {first})", lines))


class TeamRenderer(Renderer):
    _matrix_writer = _TeamMatrixWriter

    def _section(self, section: Section) -> Iterator[str]:
        yield from super()._section(section)
        for node in (node for node in section.nodes if node.op == "reduce"):
            yield _over_the_team(self._dialect, self._names[node], node.detail, node.dtype)
        # After straight-line code too, or a quick thread could reuse a buffer that it still reads.
        if section.turns or any(node.operation.reads_whole for node in section.nodes):
            yield BARRIER

    def _loop(self, section: Section, lines: Iterable[str]) -> Iterator[str]:
        if section.width and any(node.op == "take" for node in section.nodes):
            lines = [f"const long r = i / {section.width}, c = i % {section.width};", *lines]
        return shared_loop("i", section.turns, lines)

    def _before_the_loop(self, node: Node) -> Iterator[str]:
        if node.op == "scatter":
            yield from [*shared_loop("i", node.length, [f"{self._buffer(node)}[i] = 0;"]), BARRIER]
        else:
            yield from super()._before_the_loop(node)

    def _statement(self, node: Node) -> Iterator[str]:
        is_written_once = node.op == "table" or (node.op == "store" and not node.length)
        lines = super()._statement(node)
        yield from block("if (!team.rank)", lines) if is_written_once else lines
        yield from [BARRIER] * node.operation.is_whole

    def _write_scatter(self, node: Node) -> Iterator[str]:
        index, value = map(self._value, node.args)
        kind = "unsigned long long" if node.dtype == "i64" else self._dialect.type(node.dtype)
        yield f"atomicAdd(({kind} *)&{self._buffer(node)}[{index}], ({kind}){value});"
