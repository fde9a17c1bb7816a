"""A dialect says how C spells an operation: on one run, or on a vector with a run in each lane.

Nothing here is undefined in C. Whole numbers wrap because they are added as unsigned ones.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from filterbench.bench.compiler.ir.graph import (
    NUMPY_TYPES,
    DType,
    Node,
    is_float,
    size_of,
)
from filterbench.bench.compiler.ir.operations import OPERATIONS

SCALAR_TYPES: dict[DType, str] = {
    "f64": "double",
    "f32": "float",
    "i64": "long long",
    "i32": "int",
    "bool": "int",
}
_VECTOR_TYPES: dict[str, tuple[str, int]] = {
    name: (base, size_of(name)) for name, base in SCALAR_TYPES.items() if name != "bool"
}
_VECTOR_TYPES |= {
    "u64": ("unsigned long long", 8),
    "u32": ("unsigned", 4),
    "u8": ("unsigned char", 1),
}
_NOT_INLINED = "__attribute__((noinline)) static"
Native = Callable[[str, DType, int], str]
"""Gives C that defines a function on so many lanes of the processor at hand, or else nothing."""


def literal(value: Any, dtype: DType) -> str:
    if not is_float(dtype):
        number, suffix = int(value), "LL" if dtype == "i64" else ""
        is_lowest = number == -(2 ** (8 * size_of(dtype) - 1))  # whose digits alone overflow
        text = f"{number + 1}{suffix} - 1" if is_lowest else f"{number}{suffix}"
    elif math.isfinite(value):
        text = str(NUMPY_TYPES[dtype](value)) + "f" * (dtype == "f32")
    else:
        text = "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
    return f"({text})" if text[0] == "-" else text


def identity_of(op: str, dtype: DType) -> float:
    """Return the value with which a reduction by `op` starts."""
    if op in ("max", "min") and dtype != "bool":
        limits = np.iinfo(NUMPY_TYPES[dtype]) if dtype[0] == "i" else None
        lowest, highest = (limits.min, limits.max) if limits else (-np.inf, np.inf)
        return lowest if op == "max" else highest
    return op in ("mul", "and", "min")


def library_name(op: str, dtype: DType) -> str:
    return op + "f" * (dtype == "f32")


def vector_name(op: str, dtype: DType) -> str:
    """Return the name under which a kernel defines `op` on a whole vector."""
    return f"{op}_{dtype}"


def _vector_type(name: str, lanes: int) -> str:
    base, size = _VECTOR_TYPES[name]
    return f"typedef {base} {name} __attribute__((vector_size({size * lanes}), aligned({size})));"


class Scalar:
    """This dialect is plain C99."""

    lanes = 1
    function, restrict = "static", "restrict"
    before_a_loop: tuple[str, ...] = ()
    before_independent_turns: tuple[str, ...] = ()
    before_a_sum: tuple[str, ...] = ()  # of a loop's terms into `total`

    def type(self, dtype: DType) -> str:
        return SCALAR_TYPES[dtype]

    def unsigned(self, dtype: DType) -> str:
        return f"unsigned {SCALAR_TYPES[dtype]}"

    def literal(self, value: Any, dtype: DType) -> str:
        return self.broadcast(literal(value, dtype), dtype)

    def broadcast(self, number: str, dtype: DType) -> str:
        """Return a C number as a value in every lane."""
        return number

    def vector_at(self, place: str, dtype: DType) -> str:
        """Return the neighbouring numbers that begin at `place`, one for each lane."""
        return place

    def index(self, index: str, dtype: DType) -> str:
        return self.cast(f"({index})", dtype)

    def from_lanes(self, dtype: DType, each: Callable[[str], str]) -> str:
        """Return the value whose lanes are `each` of the suffix that picks a lane."""
        return each("")

    def for_lanes(self, each: Callable[[str], str]) -> str:
        """Return `each` statement, likewise."""
        return each("")

    def any(self, test: str) -> str:
        return test

    def compare(self, test: str) -> str:
        return test

    def where(self, dtype: DType, test: str, a: str, b: str) -> str:
        return f"{test} ? {a} : {b}"

    def cast(self, value: str, dtype: DType) -> str:
        return f"({self.type(dtype)}){value}"

    def call(self, op: str, dtype: DType, args: Sequence[str]) -> str:
        return f"{library_name('fabs' if op == 'abs' else op, dtype)}({', '.join(args)})"

    def calls_at_once(self, op: str, dtype: DType) -> int:
        """Return how many of one run's numbers a single call of `op` can take."""
        return 1

    def logical_not(self, test: str) -> str:
        return f"!{test}"

    def rounded_product(self, dtype: DType, name: str, a: str, b: str) -> str:
        """Return the definition of a product that no compiler flag can fuse with a sum."""
        kind = self.type(dtype)
        return f"volatile {kind} {name}_held = {a} * {b}; const {kind} {name} = {name}_held;"

    def expression(self, op: str, dtype: DType, args: Sequence[str]) -> str:
        """Return `op` in C, with a result of `dtype`. Each of `args` must bind as a name does."""
        a, is_whole, operation = args[0], dtype[0] == "i", OPERATIONS[op]
        zero = self.broadcast("0", dtype)
        if operation.is_test:
            return self.compare(f"{a} {operation.sign} {args[1]}")
        if is_whole and operation.wraps:
            left, right = (f"({self.unsigned(dtype)}){arg}" for arg in args)
            return f"({self.type(dtype)})({left} {operation.sign} {right})"
        if operation.sign:
            return f"{a} {operation.sign} {args[1]}"
        if op == "neg":
            return self.expression("sub", dtype, [zero, a]) if is_whole else f"-{a}"
        if op == "abs" and is_whole:
            negated = self.expression("neg", dtype, args)
            return self.where(dtype, self.compare(f"{a} < {zero}"), negated, a)
        if op in ("max", "min"):
            wins = self.compare(f"{args[1]} {'<' if op == 'max' else '>'} {a}")
            return self.where(dtype, f"(({wins}) | ({self.compare(f'{a} != {a}')}))", *args)
        if op == "not":
            return f"~{a}" if is_whole else self.logical_not(a)
        if op == "where":
            return self.where(dtype, *args)
        return self.cast(a, dtype) if op == "cast" else self.call(op, dtype, args)


class OneRun(Scalar):
    """In this dialect for one run, a vector serves one function of several sigma points."""

    function = _NOT_INLINED

    def __init__(self, vector_bytes: int, native: Native) -> None:
        self._bytes, self._native = vector_bytes, native

    def calls_at_once(self, op: str, dtype: DType) -> int:
        lanes = self._lanes_of(dtype)
        return lanes if _needs_a_library(op) and self._native(op, dtype, lanes) else 1

    def declarations(self, nodes: Sequence[Node]) -> str:
        calls = sorted({(node.op, node.dtype) for node in nodes if _needs_a_library(node.op)})
        types = (_vector_type(name, self._lanes_of(name)) for name in ("f64", "f32"))
        functions = (self._native(op, dtype, self._lanes_of(dtype)) for op, dtype in calls)
        return "\n".join([*types, *functions])

    def _lanes_of(self, dtype: DType) -> int:
        return self._bytes // size_of(dtype)


def _needs_a_library(op: str) -> bool:
    return OPERATIONS[op].is_function and not OPERATIONS[op].is_instruction


class WithinRun(Scalar):
    """This dialect is plain C that asks the compiler to vectorise the loops over a matrix."""

    function = _NOT_INLINED
    before_independent_turns = ("#pragma omp simd",)
    before_a_sum = ("#pragma omp simd reduction(+:total)",)


class Cuda(Scalar):
    function, restrict = "static __device__ __noinline__", "__restrict__"
    before_a_loop = ("#pragma unroll 1",)  # or the turns compete for registers, and some spill

    def rounded_product(self, dtype: DType, name: str, a: str, b: str) -> str:
        multiply = "__dmul_rn" if dtype == "f64" else "__fmul_rn"
        return f"const {self.type(dtype)} {name} = {multiply}({a}, {b});"


class SinglePrecision(Scalar):
    """This dialect has no doubles at all, for a processor with no hardware for them."""

    def type(self, dtype: DType) -> str:
        return super().type(_narrowed(dtype))

    def literal(self, value: Any, dtype: DType) -> str:
        return super().literal(value, _narrowed(dtype))

    def call(self, op: str, dtype: DType, args: Sequence[str]) -> str:
        return super().call(op, _narrowed(dtype), args)


def _narrowed(dtype: DType) -> DType:
    return "f32" if dtype == "f64" else dtype


class Vector(Scalar):
    """This dialect uses the vectors of GCC and Clang. A truth value is all ones or all zeros."""

    function = _NOT_INLINED

    def __init__(self, lanes: int, mask: DType, native: Native) -> None:
        self.lanes, self._mask, self._native = lanes, mask, native

    def type(self, dtype: DType) -> str:
        return self._mask if dtype == "bool" else dtype

    def unsigned(self, dtype: DType) -> str:
        return f"u{dtype[1:]}"

    def broadcast(self, number: str, dtype: DType) -> str:
        if dtype == "bool":
            return f"(({self._mask}){{0}} - {number})"
        return f"(({SCALAR_TYPES[dtype]}){number} - ({dtype}){{0}})"

    def vector_at(self, place: str, dtype: DType) -> str:
        return f"(*({dtype} *)&{place})"

    def index(self, index: str, dtype: DType) -> str:
        return self.broadcast(f"({index})", dtype)

    def from_lanes(self, dtype: DType, each: Callable[[str], str]) -> str:
        lanes = ", ".join(each(f"[{lane}]") for lane in range(self.lanes))
        return f"({self.type(dtype)}){{{lanes}}}"

    def for_lanes(self, each: Callable[[str], str]) -> str:
        return " ".join(each(f"[{lane}]") for lane in range(self.lanes))

    def any(self, test: str) -> str:
        return f"({' | '.join(f'{test}[{lane}]' for lane in range(self.lanes))})"

    def compare(self, test: str) -> str:
        return self.cast(test, "bool")

    def where(self, dtype: DType, test: str, a: str, b: str) -> str:
        bits = f"i{self.type(dtype)[1:]}"
        test = f"__builtin_convertvector({test}, {bits})"
        return f"({self.type(dtype)})(({test} & ({bits})({a})) | (~{test} & ({bits})({b})))"

    def cast(self, value: str, dtype: DType) -> str:
        return f"__builtin_convertvector({value}, {self.type(dtype)})"

    def call(self, op: str, dtype: DType, args: Sequence[str]) -> str:
        if op == "abs":
            bits: Any = f"i{dtype[1:]}"
            return f"({dtype})(({bits}){args[0]} & {literal(2 ** int(dtype[1:]) // 2 - 1, bits)})"
        return f"{vector_name(op, dtype)}({', '.join(args)})"

    def logical_not(self, test: str) -> str:
        return f"~{test}"

    def declarations(self, nodes: Sequence[Node]) -> str:
        """Return the types, and the functions that `nodes` call."""
        lines = [_vector_type(name, self.lanes) for name in _VECTOR_TYPES]
        calls = {(n.op, n.dtype, len(n.args)) for n in nodes if n.operation.is_function}
        lines += [
            self._native(op, dtype, self.lanes) or self._lane_by_lane(op, dtype, n)
            for op, dtype, n in sorted(calls)
        ]
        return "\n".join(lines)

    def _lane_by_lane(self, op: str, dtype: DType, count: int) -> str:
        names = "ab"[:count]
        value = self.from_lanes(
            dtype, lambda lane: Scalar().call(op, dtype, [name + lane for name in names])
        )
        parameters = ", ".join(f"{dtype} {name}" for name in names)
        return f"static {dtype} {vector_name(op, dtype)}({parameters}) {{ return {value}; }}"
