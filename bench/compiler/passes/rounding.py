"""Find where a step's result turns on the last bit of a number, or on the sign of a zero.

A C compiler may fuse a product with the sum that takes it, which is faster and rounds only once.
But then `r * r - c * c` is not zero where c equals r, and its square root may be NaN.
filterbench's own numerics allow for round-off, and their nodes are `is_guarded`. The code of a
plant, or of a user's filter, may count on what torch gives.
"""

from collections.abc import Callable, Iterable

from filterbench.bench.compiler.ir.graph import ROUNDED, Node


def forbid_harmful_fusion(nodes: Iterable[Node]) -> None:
    """Mark as `ROUNDED` each product on whose last bit a root, a test or the like may turn."""
    for node in _sources(nodes, lambda node: node.operation.is_sensitive):
        if node.op == "mul" and node.dtype in ("f64", "f32"):
            node.detail = ROUNDED


def before_branch_cuts(nodes: Iterable[Node]) -> set[Node]:
    """Return the nodes whose sign, where they are zero, may turn an angle from π into -π."""
    return _sources(nodes, lambda node: node.op == "atan2")


def _sources(nodes: Iterable[Node], matters: Callable[[Node], bool]) -> set[Node]:
    """Return what leads to each unguarded node that `matters`, back to any guarded sum.

    Such a sum is a sigma point or a stage of an integrator, whose last bit no code can count on.
    """
    waiting = [arg for node in nodes if matters(node) and not node.is_guarded for arg in node.args]
    found: set[Node] = set()
    while waiting:
        node = waiting.pop()
        if node not in found and not (node.is_guarded and node.op in ("add", "sub", "reduce")):
            found.add(node)
            waiting += node.args
    return found
