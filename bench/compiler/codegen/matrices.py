"""Write the nodes that work on whole matrices as blocked loops, which need no library.

The innermost loops run along a row, in vectors if the target has them. The turns of the loops
that `share` writes are independent, and on a GPU the threads of a team take them.
"""

import itertools
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from filterbench.bench.compiler.codegen.dialects import Scalar, identity_of
from filterbench.bench.compiler.codegen.syntax import block, linear, loop
from filterbench.bench.compiler.ir.graph import Node
from filterbench.bench.compiler.ir.matrices import Product, View

Lines = Iterator[str]
_ACCUMULATORS = 12  # vectors of sums, which leave four of AVX2's registers for the factors
_ROW_VECTORS = 5  # that a substitution takes at once
_MOST_COPY_LOOPS = 24  # from one array, beyond which a table of places is shorter


class MatrixWriter:
    barrier: tuple[str, ...] = ()
    """What must come between shared loops, if the second reads what the first has written."""

    def __init__(self, plain: Scalar, wide: Scalar, element: Callable[[Node, str], str]) -> None:
        """`wide` spells vectors, and `element` gives the place of an array's element in C."""
        self._plain, self._wide, self._element = plain, wide, element

    def share(self, counter: str, turns: int | str, lines: Iterable[str]) -> Lines:
        return loop(counter, turns, lines)

    def write_matmul(self, node: Node) -> Lines:
        product: Product = node.detail
        (a, b), width = node.args, node.shape[1]
        wide = self.dialect_for(width)
        tiling = min(_tilings(product, wide.lanes), key=lambda each: each.cost)
        rows, offsets = range(tiling.rows), range(0, tiling.width, wide.lanes)
        kind, zero = wide.type(node.dtype), wide.literal(0, node.dtype)

        def terms() -> Lines:
            for j in offsets:
                place = self._at(b, product.b, "k", f"c + {j}")
                yield f"const {kind} b{j} = {wide.vector_at(place, node.dtype)};"
            for i in rows:
                factor = wide.broadcast(self._at(a, product.a, f"r + {i}", "k"), node.dtype)
                yield f"const {kind} a{i} = {factor};"
                yield " ".join(f"sum{i}_{j} += a{i} * b{j};" for j in offsets)

        def tile() -> Lines:
            yield "const int *plan = plans + starts[tile];"
            yield "const long r = *plan++, c = *plan++;"
            for i in rows:
                yield f"{kind} {', '.join(f'sum{i}_{j} = {zero}' for j in offsets)};"
            inner = block("for (long k = plan[0]; k < plan[1]; k++)", terms())
            yield from block("for (int ranges = *plan++; ranges; ranges--, plan += 2)", inner)
            for i, j in itertools.product(rows, offsets):
                place = self._own(node, f"r + {i}", f"c + {j}")
                yield f"{wide.vector_at(place, node.dtype)} = sum{i}_{j};"

        yield "/* Each tile's row and column, and the ranges of k in which it has terms. */"
        yield from _table("plans", [number for each in tiling.tiles for number in each])
        yield from _table("starts", [0, *itertools.accumulate(map(len, tiling.tiles))])
        yield from self.share("tile", len(tiling.tiles), tile())

    def write_cholesky(self, node: Node) -> Lines:
        """Write the upper factor U, each of whose rows follows from the rows above it."""
        size, kind = node.width, self._plain.type(node.dtype)

        def row() -> Lines:
            factor = self._own(node, "k", "r")
            yield from self._eliminate(node, node.args[0], factor, "long k = 0; k < r", "r")
            root = self._plain.call("sqrt", node.dtype, [self._own(node, "r", "r")])
            yield from [*self.barrier, f"const {kind} scale = 1 / {root};", *self.barrier]
            own = self._own(node, "r", "c")
            yield from self._along_a_row(size, f"{own} = c < r ? 0 : {own} * scale;")
            yield from self.barrier

        return loop("r", size, row())

    def write_solve(self, node: Node) -> Lines:
        (triangle, given), (view, is_upper) = node.args, node.detail
        size, width = node.shape

        def row() -> Lines:
            yield f"const long r = {f'{size - 1} - turn' if is_upper else 'turn'};"
            solved = f"long k = r + 1; k < {size}" if is_upper else "long k = 0; k < r"
            yield from self._eliminate(node, given, self._at(triangle, view, "r", "k"), solved, "0")
            pivot = self._at(triangle, view, "r", "r")
            yield f"const {self._plain.type(node.dtype)} scale = 1 / {pivot};"
            yield from self._along_a_row(width, f"{self._own(node, 'r', 'c')} *= scale;")

        return loop("turn", size, row())

    def _eliminate(self, node: Node, given: Node, factor: str, rows: str, first: str) -> Lines:
        """Make row r that of `given` less `factor` times each of the `rows` k, from column `first`.

        It goes from the right in pieces of one width, so the last piece may overlap its neighbour.
        """
        width, dtype = node.shape[1], node.dtype
        wide = self.dialect_for(width)
        offsets = range(0, min(_ROW_VECTORS, width // wide.lanes) * wide.lanes, wide.lanes)
        kind, piece = wide.type(dtype), offsets.stop

        def vector(array: Node, row: str, offset: int) -> str:
            return wide.vector_at(self._own(array, row, f"c + {offset}", node), dtype)

        def lines() -> Lines:
            yield f"const long c = end < {piece} ? 0 : end - {piece};"
            yield from (f"{kind} rest{j} = {vector(given, 'r', j)};" for j in offsets)
            terms = (f"rest{j} -= factor * {vector(node, 'k', j)};" for j in offsets)
            head = f"const {kind} factor = {wide.broadcast(factor, dtype)};"
            yield from block(f"for ({rows}; k++)", [head, *terms])
            yield from (f"{vector(node, 'r', j)} = rest{j};" for j in offsets)

        return block(f"for (long end = {width}; end > {first}; end -= {piece})", lines())

    def write_reduce_axis(self, node: Node) -> Lines:
        (op, outer, terms, inner), plain, dtype = node.detail, self._plain, node.dtype
        term = self._element(
            node.args[0], linear(0, (terms * inner, "r"), (inner, "k"), (inner > 1, "c"))
        )
        start = plain.literal(identity_of(op, dtype), dtype)

        def into(total: str) -> str:
            return f"{total} = {plain.expression(op, dtype, [total, term])};"

        def of_rows() -> Lines:
            total = self._element(node, linear(0, (inner, "r"), (1, "c")))
            yield from self._along_a_row(inner, f"{total} = {start};")
            yield from loop("k", terms, self._along_a_row(inner, into(total)))

        def along_a_row() -> Lines:
            yield f"{plain.type(dtype)} total = {start};"
            yield from plain.before_a_sum if op == "add" and dtype[0] == "f" else ()
            yield from loop("k", terms, [into("total")])
            yield f"{self._element(node, 'r')} = total;"

        return loop("r", outer, of_rows() if inner > 1 else along_a_row())

    def write_assemble(self, node: Node) -> Lines:
        source, position = (pattern.values for pattern in node.detail)
        if (source < 0).any():
            yield from self._along_a_row(node.length, f"{self._element(node, 'c')} = 0;")
            yield from self.barrier
        for number, array in enumerate(node.args):
            (targets,) = (source == number).nonzero()
            if len(copies := _copies(targets, position[targets])) <= _MOST_COPY_LOOPS:
                for copy in copies:
                    yield from self._copy(node, array, copy)
            else:
                yield from _table(f"to{number}", targets.tolist())
                yield from _table(f"from{number}", position[targets].tolist())
                ends = (
                    self._element(node, f"to{number}[c]"),
                    self._element(array, f"from{number}[c]"),
                )
                yield from self.share("c", len(targets), ["{} = {};".format(*ends)])

    def _copy(self, node: Node, array: Node, copy: "_Copy") -> Lines:
        ends = self._at(node, copy.target, "r", "c"), self._at(array, copy.source, "r", "c")
        length = linear(copy.length, (copy.growth, "r"))
        return loop("r", copy.rows, self._along_a_row(length, "{} = {};".format(*ends)))

    def write_map(self, node: Node, function: str, captured: Sequence[str]) -> Lines:
        """Call `function` on a vector of points at a time. The last may overlap its neighbour."""
        given, (outputs, points), dtype = node.args[0], node.shape, node.dtype
        wide, inputs = self.dialect_for(points), given.length // points
        yield f"{wide.type(dtype)} in[{node.detail.inputs}], out[{outputs}];"
        for number, value in enumerate(captured, inputs):
            yield f"in[{number}] = {wide.broadcast(value, dtype)};"

        def lines() -> Lines:
            last = points - wide.lanes
            yield f"const long c = {wide.lanes} * turn < {last} ? {wide.lanes} * turn : {last};"
            place = self._at(given, View(0, 1, points), "r", "c")
            yield from loop("r", inputs, [f"in[r] = {wide.vector_at(place, dtype)};"])
            yield function
            place = self._own(node, "r", "c")
            yield from loop("r", outputs, [f"{wide.vector_at(place, dtype)} = out[r];"])

        yield from self.share("turn", -(-points // wide.lanes), lines())

    def dialect_for(self, width: int) -> Scalar:
        return self._wide if width >= self._wide.lanes else self._plain

    def _along_a_row(self, length: int | str, statement: str) -> Lines:
        yield from self._plain.before_independent_turns
        yield from self.share("c", length, [statement])

    def _at(self, array: Node, view: View, row: str, column: str) -> str:
        return self._element(array, linear(view.start, (view.row_step, row), (view.step, column)))

    def _own(self, array: Node, row: str, column: str, like: Node | None = None) -> str:
        """Return an element of `array`, whose rows are its own or as wide as those of `like`."""
        return self._at(array, View(0, 1, (like or array).shape[1]), row, column)


class _Tiling(NamedTuple):
    rows: int  # of a tile
    width: int
    tiles: list[list[int]]  # as the kernel's plan lists them
    cost: float


def _tilings(product: Product, lanes: int) -> Iterator[_Tiling]:
    """Yield ways to cover a product with tiles. Those at its edges overlap their neighbours."""
    a, b, needed = product.a_pattern.values, product.b_pattern.values, product.needed.values
    for height in {min(most, len(a)) for most in (3, 4, 5, 6)}:
        vectors = min(_ACCUMULATORS // height, b.shape[1] // lanes, 8 if height == 1 else 3)
        tiles, terms, width = [], 0, vectors * lanes
        in_columns = {c: b[:, c : c + width].any(1) for c in _starts(b.shape[1], width)}
        for r in _starts(len(a), height):
            in_rows = a[r : r + height].any(0)
            for c, has_terms in in_columns.items():
                used = in_rows & has_terms & needed[r : r + height, c : c + width].any()
                (edges,) = np.diff(used, prepend=False, append=False).nonzero()
                tiles.append([r, c, len(edges) // 2, *edges.tolist()])
                terms += int(used.sum())
        yield _Tiling(height, width, tiles, terms * max(height * vectors + 1, 8))


def _starts(size: int, piece: int) -> list[int]:
    return [min(start, size - piece) for start in range(0, size, piece)]


class _Copy(NamedTuple):
    """A copy moves `rows` lines, whose `length` changes by `growth` from each to the next."""

    target: View
    source: View
    rows: int
    length: int
    growth: int


def _copies(targets: np.ndarray, sources: np.ndarray) -> list[_Copy]:
    """Describe `target[targets] = source[sources]` by few double loops, if it is regular."""
    by_steps: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
    for first, steps, length in _progressions(np.stack([targets, sources], 1)):
        by_steps.setdefault(steps, []).append((*first, length))
    return [
        _Copy(
            View(first[0], steps[0], moves[0]),
            View(first[1], steps[1], moves[1]),
            rows,
            first[2],
            moves[2],
        )
        for steps, lines in by_steps.items()
        for first, moves, rows in _progressions(np.array(lines))
    ]


def _progressions(points: np.ndarray) -> Iterator[tuple[tuple[int, ...], tuple[int, ...], int]]:
    """Cut a sequence of points into arithmetic progressions, each as its start, step and length."""
    steps = np.diff(points, axis=0, append=points[-1:])
    (ends,) = np.append((steps[1:] != steps[:-1]).any(1), True).nonzero()
    first = 0
    while first < len(points):
        last = min(int(ends[np.searchsorted(ends, first)]) + 1, len(points) - 1)
        yield tuple(points[first].tolist()), tuple(steps[first].tolist()), last - first + 1
        first = last + 1


def _table(name: str, numbers: Sequence[int]) -> Lines:
    yield f"static const int {name}[] = {{"
    yield from (f"    {line}" for line in textwrap.wrap(", ".join(map(str, numbers)), 92))
    yield "};"
