"""Declare every operation that a graph may hold, with all that the compiler's passes know of it.

A new elementwise operation is one line of `OPERATIONS`. If it has torch's name and is a `_function`
of the C library, tracing, folding, counting and every target follow from that line.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    arity: int | None  # or None for any number of arguments
    fold: Callable[..., Any] | None = None  # its value on constants, if it is elementwise
    sign: str = ""  # the operator that spells it in C
    is_function: bool = False  # the C library has it, on floats and under the same name
    is_instruction: bool = False  # a processor has it too, so it needs no vector library
    is_test: bool = False  # its result is a truth value
    is_commutative: bool = False
    wraps: bool = False  # on whole numbers it may overflow, which C defines only for unsigned ones
    is_sensitive: bool = False  # it has a limited domain or a jump, so a last bit may matter
    is_arithmetic: bool = True  # it counts among a step's operations
    is_movable: bool = False  # it is quick, and worth moving to spare a register
    latency: float = 3  # roughly, in cycles, until its result is ready
    occupancy: float = 0.7  # and until the next one can start
    reads_whole: bool = False  # its first argument must be complete before its own loop begins
    ends_after_loop: bool = False  # its result is complete only when its loop is over
    is_whole: bool = False  # it makes a whole array by itself, from arrays that are complete
    count: Callable[[Any], int] = lambda node: max(node.turns, 1)  # a node's arithmetic

    @property
    def is_elementwise(self) -> bool:
        return self.fold is not None

    @property
    def is_slow(self) -> bool:
        return self.latency > 10


def _function(fold: Callable[..., Any], arity: int = 1, is_sensitive: bool = False) -> Operation:
    return Operation(
        arity, fold, is_function=True, is_sensitive=is_sensitive, latency=50, occupancy=16
    )


def _rounding(fold: Callable[..., Any]) -> Operation:
    return Operation(1, fold, is_function=True, is_instruction=True, is_sensitive=True)


def _test(fold: Callable[..., Any], sign: str, is_commutative: bool = False) -> Operation:
    return Operation(2, fold, sign, is_test=True, is_commutative=is_commutative, is_sensitive=True)


def _structure(arity: int | None, **facts: Any) -> Operation:
    return Operation(arity, is_arithmetic=False, **facts)


def _matrix(arity: int | None, count: Callable[[Any], int]) -> Operation:
    return Operation(arity, is_whole=True, count=count)


OPERATIONS: dict[str, Operation] = {
    "add": Operation(2, operator.add, "+", is_commutative=True, wraps=True, is_movable=True),
    "sub": Operation(2, operator.sub, "-", wraps=True, is_movable=True),
    "mul": Operation(2, operator.mul, "*", is_commutative=True, wraps=True, is_movable=True),
    "div": Operation(2, operator.truediv, "/", latency=15, occupancy=9),
    "neg": Operation(1, operator.neg, is_movable=True),
    "abs": Operation(1, operator.abs, is_movable=True),
    "max": Operation(2, np.maximum, is_movable=True),
    "min": Operation(2, np.minimum, is_movable=True),
    "where": Operation(3, lambda test, a, b: a if test else b, is_movable=True),
    "cast": Operation(1, lambda value: value, is_sensitive=True, is_arithmetic=False),
    "lt": _test(operator.lt, "<"),
    "le": _test(operator.le, "<="),
    "eq": _test(operator.eq, "==", is_commutative=True),
    "ne": _test(operator.ne, "!=", is_commutative=True),
    "and": Operation(2, operator.and_, "&", is_commutative=True),
    "or": Operation(2, operator.or_, "|", is_commutative=True),
    "xor": Operation(2, operator.xor, "^", is_commutative=True),
    "not": Operation(1, operator.invert),
    "shl": Operation(2, operator.lshift, "<<", wraps=True),
    "shr": Operation(2, operator.rshift, ">>"),
    "logical_shr": Operation(2, lambda a, n: a.view(f"u{a.itemsize}") >> int(n), ">>", wraps=True),
    "sqrt": _rounding(np.sqrt)._replace(latency=20, occupancy=14),
    "floor": _rounding(np.floor),
    "ceil": _rounding(np.ceil),
    "trunc": _rounding(np.trunc),
    "rint": _rounding(np.rint),
    "exp": _function(np.exp),
    "expm1": _function(np.expm1),
    "log": _function(np.log, is_sensitive=True),
    "log1p": _function(np.log1p, is_sensitive=True),
    "log2": _function(np.log2, is_sensitive=True),
    "log10": _function(np.log10, is_sensitive=True),
    "sin": _function(np.sin),
    "cos": _function(np.cos),
    "tan": _function(np.tan),
    "asin": _function(np.arcsin, is_sensitive=True),
    "acos": _function(np.arccos, is_sensitive=True),
    "atan": _function(np.arctan),
    "sinh": _function(np.sinh),
    "cosh": _function(np.cosh),
    "tanh": _function(np.tanh),
    "asinh": _function(np.arcsinh),
    "acosh": _function(np.arccosh, is_sensitive=True),
    "atanh": _function(np.arctanh, is_sensitive=True),
    "erf": _function(math.erf),
    "erfc": _function(math.erfc),
    "atan2": _function(np.arctan2, 2, is_sensitive=True),
    "pow": _function(np.power, 2, is_sensitive=True),
    "hypot": _function(np.hypot, 2),
    "fmod": _function(np.fmod, 2, is_sensitive=True),
    # `graph.py` says what each of these means, and a `Renderer` has a method that writes it.
    "constant": _structure(0, latency=0, occupancy=0),
    "input": _structure(0, latency=0, occupancy=0),
    "store": _structure(1, is_movable=True),
    "index": _structure(0),
    "table": _structure(None, is_whole=True),
    "take": _structure(1, reads_whole=True),
    "gather": _structure(2, reads_whole=True),
    "search": Operation(2, is_sensitive=True, reads_whole=True),
    "reduce": Operation(1, ends_after_loop=True),
    "cumsum": Operation(1),
    "scatter": Operation(2, ends_after_loop=True),
    "carried": _structure(0),
    "repeat": _structure(None),
    "result": _structure(1),
    "argument": _structure(1, is_movable=True),
    "call": Operation(None, count=lambda node: node.detail.program.operations),
    "returned": _structure(1),
    "assemble": _structure(None, is_whole=True),
    "matmul": _matrix(2, lambda node: node.detail.operations),
    "cholesky": _matrix(1, lambda node: node.length * node.width // 3),
    "solve": _matrix(2, lambda node: node.length * node.shape[0]),
    "reduce_axis": _matrix(1, lambda node: node.args[0].length),
    "prefix_sum": _matrix(1, lambda node: node.length),
    "map": _matrix(None, lambda node: node.detail.program.operations * node.shape[1]),
}
