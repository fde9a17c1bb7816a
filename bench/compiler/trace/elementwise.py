"""Turn torch's elementwise operations into nodes. Their operands already have one dtype."""

import functools
from collections.abc import Callable

from filterbench.bench.compiler.ir.graph import Node, Unsupported, is_float, size_of
from filterbench.bench.compiler.ir.operations import OPERATIONS
from filterbench.bench.compiler.ir.simplify import Builder

Rule = Callable[..., Node]
"""From a `Builder` and the operands to the result."""

_MOST_FACTORS = 8


def _plain(op: str, on_bools: str | None = None, reverse: bool = False) -> Rule:
    def rule(build: Builder, *args: Node) -> Node:
        if args[0].dtype == "bool" and on_bools:
            return build.op(on_bools, *args)
        if args[0].dtype == "bool" and op not in ("and", "or", "xor", "not"):
            args = tuple(build.cast(arg, "i32") for arg in args)
        return build.op(op, *(args[::-1] if reverse else args))

    return rule


def _on_floats(op: str) -> Rule:
    def rule(build: Builder, *args: Node) -> Node:
        if not is_float(args[0].dtype):
            raise Unsupported(f"it uses {op} on whole numbers")
        return build.op(op, *args)

    return rule


def _rounding(op: str) -> Rule:
    return lambda build, a: build.op(op, a) if is_float(a.dtype) else a


def _logical(op: str) -> Rule:
    return lambda build, *args: build.op(op, *(build.cast(arg, "bool") for arg in args))


def _shift(op: str) -> Rule:
    def rule(build: Builder, a: Node, bits: Node) -> Node:
        if bits.literal is None or not 0 <= bits.literal < 8 * size_of(a.dtype):
            raise Unsupported("it shifts by a number of bits that is not fixed, or is too large")
        return build.op(op, a, bits) if bits.literal else a

    return rule


def reciprocal(build: Builder, a: Node) -> Node:
    return build.op("div", build.constant(1, a.dtype), a)


def power(build: Builder, base: Node, exponent: Node) -> Node:
    """Return a power. A small whole exponent becomes products, and a half a root, as in torch."""
    value = exponent.value
    if value is None or not (abs(value) == 0.5 or abs(value) in range(_MOST_FACTORS + 1)):
        return _on_floats("pow")(build, base, exponent)
    if abs(value) == 0.5:
        result = build.op("sqrt", base)
    else:
        factors, one = [base] * int(abs(value)), build.constant(1, base.dtype)
        result = functools.reduce(functools.partial(build.op, "mul"), factors, one)
    return result if value >= 0 else _on_floats("div")(build, build.constant(1, base.dtype), result)


RULES: dict[str, Rule] = {
    **{name: _plain(name) for name in ("sub", "neg", "abs", "lt", "le", "eq", "ne")},
    **{name: _on_floats(name) for name, operation in OPERATIONS.items() if operation.is_function},
    **{name: _rounding(name) for name in ("floor", "ceil", "trunc")},
    **{f"bitwise_{name}": _plain(name) for name in ("and", "or", "xor", "not")},
    **{f"logical_{name}": _logical(name) for name in ("and", "or", "xor", "not")},
    **dict.fromkeys(("__lshift__", "bitwise_left_shift"), _shift("shl")),
    **dict.fromkeys(("__rshift__", "bitwise_right_shift"), _shift("shr")),
    **dict.fromkeys(("maximum", "clamp_min"), _plain("max", on_bools="or")),
    **dict.fromkeys(("minimum", "clamp_max"), _plain("min", on_bools="and")),
    "div": _on_floats("div"),
    "add": _plain("add", on_bools="or"),
    "mul": _plain("mul", on_bools="and"),
    "rsub": _plain("sub", reverse=True),
    "gt": _plain("lt", reverse=True),
    "ge": _plain("le", reverse=True),
    "round": _rounding("rint"),
    "reciprocal": reciprocal,
    "rsqrt": lambda build, a: reciprocal(build, build.op("sqrt", a)),
    "pow": power,
}
"""By torch's name for the operation."""
