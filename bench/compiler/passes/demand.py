"""Find the elements of a matrix product that nothing reads, such as a covariance's upper half."""

import dataclasses

import numpy as np

from filterbench.bench.compiler.ir.graph import Node, Program
from filterbench.bench.compiler.ir.matrices import Pattern


def mark_needed_elements(program: Program) -> None:
    """Narrow the `needed` pattern of each `matmul` to the elements on which a result depends."""
    needed = {
        node: np.full(node.length, node.op == "store") for node in program.nodes if node.length
    }
    for node in reversed(program.nodes):
        own = needed.get(node, np.ones(1, bool))
        if node.op == "matmul":
            pattern = Pattern(own.reshape(node.detail.needed.values.shape))
            node.detail = dataclasses.replace(node.detail, needed=pattern)
        for number, arg in enumerate(node.args):
            if arg.length:
                needed[arg][_read_by(node, number, own)] = True


def _read_by(node: Node, argument: int, needed: np.ndarray) -> np.ndarray | slice:
    """Return the elements of an `argument` that `node` reads for its `needed` ones."""
    if node.operation.is_elementwise:
        return needed
    if node.op == "take":
        return node.detail.positions(*node.shape).ravel()[needed]
    if node.op == "assemble":
        source, position = (pattern.values for pattern in node.detail)
        return position[needed & (source == argument)]
    return slice(None)
