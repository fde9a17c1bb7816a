"""Make a graph's nodes, and simplify each as it is made.

Equal expressions become one node, so what sigma points or Runge-Kutta stages have in common is
worked out once. Constants are folded. A constant zero is taken as structure, so `0 * x` is 0 even
where x is not finite: that is what empties Jacobians and triangular factors. It may also change the
sign of a zero. Every other rule gives the same bits as the expression that it replaces.
"""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from filterbench.bench.compiler.ir.graph import (
    NUMPY_TYPES,
    Constant,
    DType,
    Function,
    Node,
    TooLarge,
    Unsupported,
    is_float,
    size_of,
)
from filterbench.bench.compiler.ir.matrices import View
from filterbench.bench.compiler.ir.operations import OPERATIONS

_NO_SCOPE: frozenset[int] = frozenset()


class Builder:
    def __init__(self, limit: float = math.inf, keeps_zeros: bool = False) -> None:
        """`limit` is the most nodes that may be made. With `keeps_zeros`, a zero is structure only
        in guarded code."""
        self.nodes: list[Node] = []
        self.has_arrays = False
        self.is_guarded = True
        """Whether filterbench's own numerics are asking for the nodes that are now being made."""
        self.without_zeros: set[Node] = set()
        """What is left of the unguarded expressions from which a zero was dropped."""
        self.faults: list[Node] = []
        """The conditions under which torch would raise an error, and so the run must fail."""
        self._limit, self._keeps_zeros = limit, keeps_zeros
        self._known: dict[Hashable, Node] = {}

    def nested(self, limit: float) -> "Builder":
        """Return a builder for a function that this one's program calls."""
        inner = Builder(limit, self._keeps_zeros)
        inner.without_zeros = self.without_zeros
        return inner

    def check_room(self, count: int) -> None:
        """Raise `TooLarge` unless so many more nodes may be made."""
        if len(self.nodes) + count > self._limit:
            raise TooLarge(f"its step has more than {self._limit:,} expressions")

    def node(
        self,
        op: str,
        dtype: DType,
        args: tuple[Node, ...] = (),
        detail: Any = None,
        length: int = 0,
        width: int = 0,
        scope: frozenset[int] | None = None,
    ) -> Node:
        """Return the one node with these parts, as it stands."""
        if (found := self._known.get(key := (op, dtype, args, detail, length, width))) is None:
            self.check_room(1)
            if scope is None:
                scope = _NO_SCOPE
                for arg in args:
                    scope = scope | arg.scope if arg.scope else scope
            found = self._known[key] = Node(len(self.nodes), op, dtype, args, detail, length, scope)
            found.width = width
            self.nodes.append(found)
            self.has_arrays |= length > 0
        found.is_guarded &= self.is_guarded
        return found

    def constant(self, value: Any, dtype: DType, origin: Hashable | None = None) -> Node:
        """Return a constant. Zeros, whole-number types and what is not finite shape the code."""
        with np.errstate(all="ignore"):
            value = np.array(value).astype(NUMPY_TYPES[dtype])[()]
        if not is_float(dtype) or value == 0 or not math.isfinite(value):
            origin = None
        if (found := self._known.get(key := (value.tobytes(), dtype, origin))) is None:
            found = self._known[key] = self.node("constant", dtype, detail=key)
            found.detail = Constant(value.item(), origin)
        return found

    def number(self, value: Any, dtype: DType, origin: Hashable) -> Node:
        """Return a constant that is written in the source, where 1 and -1 are structure too."""
        return self.constant(value, dtype, None if value in (1, -1) else origin)

    def op(self, op: str, *args: Node, dtype: DType | None = None) -> Node:
        """Return an elementwise operation. Only a `cast` is given its `dtype`."""
        dtype = dtype or ("bool" if OPERATIONS[op].is_test else args[-1].dtype)
        if op != "where" and all(arg.op == "constant" for arg in args):
            return self._fold(op, dtype, args)
        if OPERATIONS[op].is_commutative and _rank(args[0]) > _rank(args[1]):
            args = args[::-1]
        rule = getattr(self, f"_{op}", None)
        at_risk = not self.is_guarded and is_float(dtype) and _may_lose_sign(op, args)
        if rule and not (at_risk and self._keeps_zeros) and (simpler := rule(*args, dtype)):
            self.without_zeros.update([simpler] * at_risk)
            return simpler
        length, width = max((arg.length, arg.width) for arg in args)
        return self.node(op, dtype, args, None, length, width)

    def cast(self, node: Node, dtype: DType) -> Node:
        if node.dtype == dtype:
            return node
        if dtype == "bool":
            return self.op("ne", node, self.constant(0, node.dtype))
        if node.dtype == "bool":
            return self.op("where", node, self.constant(1, dtype), self.constant(0, dtype))
        if is_float(node.dtype) and not is_float(dtype):
            # C leaves the conversion undefined out of range. x86 gives the lowest integer.
            edge = 2.0 ** (8 * size_of(dtype) - 1)
            fits = self.op("lt", self.op("abs", node), self.constant(edge, node.dtype))
            node = self.op("where", fits, node, self.constant(-edge, node.dtype))
        return self.op("cast", node, dtype=dtype)

    def any(self, tests: Sequence[Node]) -> Node:
        return functools.reduce(functools.partial(self.op, "or"), tests, self.constant(0, "bool"))

    def any_turn(self, test: Node) -> Node:
        """Return whether `test` holds at any turn of its loop."""
        return self.whole("reduce", "bool", [test], "or", 0) if test.length else test

    def whole(self, op: str, dtype: DType, args: Sequence[Node], detail: Any, length: int) -> Node:
        """Return an operation that needs the whole of its first argument."""
        if any(arg.scope for arg in (args if op in ("table", "scatter") else args[:1])):
            raise Unsupported("it mixes the elements of an axis inside a loop")
        width = args[1].width if op in ("gather", "search") else 0  # which go query by query
        return self.node(op, dtype, tuple(args), detail, length, width)

    def take(self, array: Node, start: int, step: int = 0, length: int = 0) -> Node:
        """Return `array[start + step * i]`, or with no `length`, the one element at `start`."""
        if not array.length or (start, step, length, 0) == (0, 1, array.length, array.width):
            return array
        if array.op == "input":
            place = array.detail
            place = place._replace(start=place.start + place.step * start, step=place.step * step)
            return self.node("input", array.dtype, (), place, length)
        if array.op == "table":
            chosen = [array.args[start + step * i] for i in range(length or 1)]
            return self.table(chosen) if length else chosen[0]
        if array.op == "index":
            first, stride = (self.constant(value, array.dtype) for value in (start, step))
            turn = self.node("index", array.dtype, length=length) if length else first
            return self.op("add", self.op("mul", turn, stride), first)
        return self.whole("take", array.dtype, [array], View(start, step), length)

    def view(self, array: Node, view: View, rows: int, width: int) -> Node:
        """Return the matrix of so many `rows` that `view` picks from `array`."""
        if rows == 1:
            return self.take(array, view.start, view.step if width > 1 else 1, width)
        if (view, (rows, width)) == (View(0, 1, width), array.shape):
            return array
        return self.node("take", array.dtype, (array,), view, rows * width, width)

    def matrix(self, op: str, args: Sequence[Node], detail: Any, rows: int, width: int) -> Node:
        """Return an operation that makes a whole matrix."""
        return self.node(op, args[0].dtype, tuple(args), detail, rows * width, width * (rows > 1))

    def call(self, function: Function, values: Sequence[Node]) -> list[Node]:
        """Return the outputs of `function`, given its inputs."""
        number, dtype = len(self.nodes), values[0].dtype
        handed = (self.node("argument", dtype, (v,), (number, i)) for i, v in enumerate(values))
        call = self.node("call", dtype, tuple(handed), function)
        return [self.node("returned", dtype, (call,), i) for i in range(function.outputs)]

    def table(self, numbers: Sequence[Node]) -> Node:
        """Return lone numbers as one array."""
        first, dtype = numbers[0], numbers[0].dtype
        if len(numbers) > 1 and all(n.op == "input" for n in numbers):
            step = numbers[1].detail.start - first.detail.start
            wanted = (
                first.detail._replace(start=first.detail.start + step * i)
                for i in range(len(numbers))
            )
            if all(n.detail == place for n, place in zip(numbers, wanted, strict=True)):
                return self.node("input", dtype, (), first.detail._replace(step=step), len(numbers))
        if dtype == "bool":
            return self.cast(self.table([self.cast(n, "i32") for n in numbers]), "bool")
        return self.whole("table", dtype, numbers, None, len(numbers))

    def _fold(self, op: str, dtype: DType, args: tuple[Node, ...]) -> Node:
        fold: Any = OPERATIONS[op].fold
        with np.errstate(all="ignore"):
            value = fold(*(NUMPY_TYPES[arg.dtype](arg.value) for arg in args))
        if all(arg.literal is not None for arg in args):
            return self.constant(value, dtype)
        if op == "mul" and any(arg.literal == 1 for arg in args):
            return args[args[0].literal == 1]
        if op == "add" and any(arg.literal == 0 for arg in args):
            return args[args[0].literal == 0]
        return self.constant(value, dtype, (op, args))

    # The rules. In a commutative operation a constant comes last.

    def _add(self, a: Node, b: Node, dtype: DType) -> Node | None:
        if b.literal == 0:
            return a
        if b.op == "neg":
            return self.op("sub", a, *b.args)
        return self.op("sub", b, *a.args) if a.op == "neg" else None

    def _sub(self, a: Node, b: Node, dtype: DType) -> Node | None:
        if b.literal == 0:
            return a
        if a.literal == 0 and self.is_guarded:  # 0 - 0 is 0, where the negative of 0 is -0
            return self.op("neg", b)
        return self.op("add", a, *b.args) if b.op == "neg" else None

    def _mul(self, a: Node, b: Node, dtype: DType) -> Node | None:
        if b.literal in (0, 1, -1):
            return b if b.literal == 0 else a if b.literal == 1 else self.op("neg", a)
        return self._sign_outside("mul", a, b)

    def _div(self, a: Node, b: Node, dtype: DType) -> Node | None:
        return a if a.literal == 0 or b.literal == 1 else self._sign_outside("div", a, b)

    def _sign_outside(self, op: str, a: Node, b: Node) -> Node | None:
        """Move a sign out of a product, since a sum that follows takes it for free."""
        if a.op == "neg":
            return self.op("neg", self.op(op, *a.args, b))
        return self.op("neg", self.op(op, a, *b.args)) if b.op == "neg" else None

    def _neg(self, a: Node, dtype: DType) -> Node | None:
        return a.args[0] if a.op == "neg" else None

    def _not(self, a: Node, dtype: DType) -> Node | None:
        return a.args[0] if a.op == "not" else None

    def _and(self, a: Node, b: Node, dtype: DType) -> Node | None:
        if a is b or (dtype == "bool" and b.literal):
            return a
        if a.op == "shr" and b.literal == 2 ** (8 * size_of(dtype) - int(a.args[1].literal)) - 1:
            return self.op("logical_shr", *a.args)  # which torch lacks, and a rotation is made of
        return b if b.literal == 0 else None

    def _or(self, a: Node, b: Node, dtype: DType) -> Node | None:
        if a is b or b.literal == 0:
            return a
        return b if dtype == "bool" and b.literal else None

    def _max(self, a: Node, b: Node, dtype: DType) -> Node | None:
        return self._bound(a, b, is_lower=True)

    def _min(self, a: Node, b: Node, dtype: DType) -> Node | None:
        return self._bound(a, b, is_lower=False)

    def _bound(self, a: Node, b: Node, is_lower: bool) -> Node | None:
        """Return a clamp to a known bound as one comparison, which lets NaN through."""
        a, b = (b, a) if a.op == "constant" else (a, b)
        if b.op != "constant":
            return None
        if b.value != b.value:
            return b
        if b.value == (-math.inf if is_lower else math.inf):
            return a
        return self.op("where", self.op("lt", *((a, b) if is_lower else (b, a))), b, a)

    def _where(self, test: Node, a: Node, b: Node, dtype: DType) -> Node | None:
        if test.op == "constant" or a is b:
            return a if test.value else b
        if test.op == "not":
            return self.op("where", *test.args, b, a)
        if a.op == "where" and a.args[0] is test:
            return self.op("where", test, a.args[1], b)
        if b.op == "where" and b.args[0] is test:
            return self.op("where", test, a, b.args[2])
        return None


def _may_lose_sign(op: str, args: tuple[Node, ...]) -> bool:
    """Whether dropping a constant zero from this operation can change the sign of a zero result."""
    zero = args[0] if op == "div" else args[-1]
    if op not in ("add", "sub", "mul", "div") or zero.literal != 0:
        return False
    is_negative = math.copysign(1, zero.literal) < 0
    return {"add": not is_negative, "sub": is_negative}.get(op, True)


def _rank(node: Node) -> tuple[bool, int]:
    return node.op == "constant", node.number
