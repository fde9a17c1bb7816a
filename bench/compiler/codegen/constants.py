"""Gather the numbers that a kernel is passed, so that other values need no other code."""

import numpy as np

from filterbench.bench.compiler.codegen.dialects import SCALAR_TYPES, literal
from filterbench.bench.compiler.ir.graph import NUMPY_TYPES, DType, Node

_WIDEST_FIRST: tuple[DType, ...] = ("f64", "i64", "f32", "i32")  # so that the struct has no padding


class Constants:
    """The constants are a C struct with an array for each dtype, filled as code is written."""

    context = {"const Constants *constants": "constants"}

    def __init__(self) -> None:
        self._values: dict[DType, list] = {dtype: [] for dtype in _WIDEST_FIRST}
        self._starts: dict[Node, int] = {}

    def constant(self, node: Node) -> str:
        return f"constants->{node.dtype}[{self._start(node, (node,))}]"

    def table(self, node: Node, index: str) -> str:
        return f"constants->{node.dtype}[{self._start(node, node.args)} + {index}]"

    def declaration(self) -> str:
        arrays = (f"{SCALAR_TYPES[d]} {d}[{len(own) + 1}];" for d, own in self._values.items())
        return f"typedef struct {{ {' '.join(arrays)} }} Constants;"

    def initialiser(self) -> str:
        arrays = (
            ", ".join(literal(v, dtype) for v in (*own, 0)) for dtype, own in self._values.items()
        )
        return "{" + ", ".join(f"{{{array}}}" for array in arrays) + "}"

    def packed(self) -> np.ndarray:
        """Return the struct's bytes. Each array has a spare element, since C has no empty ones."""
        arrays = (np.array([*own, 0], NUMPY_TYPES[dtype]) for dtype, own in self._values.items())
        return np.concatenate([array.view(np.uint8) for array in arrays])

    def _start(self, node: Node, numbers: tuple[Node, ...]) -> int:
        if node not in self._starts:
            self._starts[node] = len(self._values[node.dtype])
            self._values[node.dtype] += [number.value for number in numbers]
        return self._starts[node]
