"""A program is one run's step, as a graph of expressions.

A node is one number or, if it has a `length`, one number for each turn of a loop: a particle, a
sigma point or a hidden unit. An elementwise operation takes both, and repeats a lone number.

| Operation  | Arguments         | `detail`          | Value                                      |
|------------|-------------------|-------------------|--------------------------------------------|
| `constant` |                   | `Constant`        | A number that is known before the run      |
| `input`    |                   | `Place`           | What the kernel is given                   |
| `store`    | value             | `Place`           | None. It writes what the kernel returns    |
| `index`    |                   |                   | i, the turn of the loop                    |
| `table`    | numbers           |                   | `numbers[i]`                               |
| `take`     | array             | `View`            | `array[start + step * i]`                  |
| `gather`   | array, index      |                   | `array[index]`                             |
| `search`   | array, value      | `lt` or `le`      | How many of a sorted array are below value |
| `reduce`   | array             | an operation      | That operation over the whole array        |
| `cumsum`   | array             |                   | The sum up to i                            |
| `scatter`  | index, value      | how many there are| The sum of the values whose index is i     |
| `carried`  |                   | loop, position    | A variable of a `repeat`, inside its body  |
| `repeat`   | see `Repeat`      | `Repeat`          | None. It applies its body again and again  |
| `result`   | repeat            | position          | A variable of a `repeat`, after it         |
| `argument` | value             | call, position    | None. It hands a value to a `call`         |
| `call`     | its `argument`s   | `Function`        | None. It applies the function to them      |
| `returned` | call              | position          | One of the function's outputs              |

In a program that `is_within_run`, an array may be a matrix, and these nodes make one as a whole.
`matrices.py` has their details.

| Operation     | Arguments      | `detail`       | Value                                         |
|---------------|----------------|----------------|-----------------------------------------------|
| `assemble`    | arrays         | `Assembly`     | Their elements, and zeros, in a new order     |
| `matmul`      | A, B           | `Product`      | A B                                           |
| `cholesky`    | A              |                | The upper factor of A, from its upper half    |
| `solve`       | T, B           | `Substitution` | X in T X = B, for a triangular T              |
| `reduce_axis` | array          | `Reduction`    | An operation along one of its axes            |
| `prefix_sum`  | array          |                | A `cumsum` that a GPU's threads share         |
| `map`         | matrix, numbers| `Function`     | The function of each column and those numbers |
"""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from filterbench.bench.compiler.ir.operations import OPERATIONS, Operation

DType = Literal["f64", "f32", "i64", "i32", "bool"]
NUMPY_TYPES: dict[DType, Any] = {
    "f64": np.float64,
    "f32": np.float32,
    "i64": np.int64,
    "i32": np.int32,
    "bool": np.bool_,
}
ROUNDED = "rounded"
"""The `detail` of a product that must not be fused with a sum."""


class Unsupported(Exception):
    """The step cannot become a kernel. The message completes "..., because"."""


class NoCompiler(Unsupported):
    """No step can become a kernel on this machine."""


class Disagreement(Unsupported):
    """The step's kernel has been found to give other results than torch."""


class TooLarge(Unsupported):
    """The step has more expressions than it was allowed."""


class HasLargeMatrices(TooLarge):
    """The step is too large to be compiled across runs, and may suit being compiled within one."""


@dataclass(eq=False, slots=True, repr=False)
class Node:
    number: int  # above those of its arguments
    op: str
    dtype: DType
    args: tuple["Node", ...]
    detail: Any
    length: int  # 0 for a lone number
    scope: frozenset[int]  # the repeats on whose variables it depends
    is_guarded: bool = True  # whether only filterbench's own numerics asked for it
    width: int = 0  # of a row, if the array is a matrix of several

    @property
    def operation(self) -> Operation:
        return OPERATIONS[self.op]

    @property
    def value(self) -> Any:
        """Return the number that a constant holds, and otherwise None."""
        return self.detail.value if self.op == "constant" else None

    @property
    def literal(self) -> Any:
        """Return the value of a constant that is written into the code, and otherwise None."""
        return self.detail.value if self.op == "constant" and self.detail.origin is None else None

    @property
    def shape(self) -> tuple[int, int]:
        """Return the rows and columns of an array."""
        return (self.length // self.width, self.width) if self.width else (1, self.length or 1)

    @property
    def turns(self) -> int:
        """Return the length of the loop in which the node is worked out, or 0 outside any."""
        if self.op == "reduce":
            return self.args[0].length
        if self.op == "scatter":
            return self.detail
        return 0 if self.operation.is_whole else self.length


class Constant(NamedTuple):
    """A constant with an `origin` is passed to the kernel, so another value needs no new code."""

    value: Any
    origin: Hashable | None


class Place(NamedTuple):
    """A place is the elements `start + step * i` of one run's share of a port."""

    port: int
    start: int
    step: int = 0
    copy: int = 0  # which run, where a program has been interleaved


class Repeat(NamedTuple):
    """The node's arguments are each variable's first value, each one's next value, and then any
    condition without which the loop ends early."""

    loop: int
    variables: tuple[Node, ...]
    most: int


class Port(NamedTuple):
    """A port is a tensor that the kernel reads or writes. A `shared` one suits every run."""

    kind: Literal["state", "signal", "shared", "next", "output"]
    dtype: DType
    shape: tuple[int, ...]  # of one run, at one row

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Program(NamedTuple):
    ports: tuple[Port, ...]  # the state, the signals, the next state, and the outputs
    nodes: tuple[Node, ...]  # every argument comes before its users
    copies: int = 1  # how many runs it holds
    is_within_run: bool = False  # whether it takes one run at a time, and may hold matrices

    @classmethod
    def of(cls, ports: Iterable[Port], stores: Iterable[Node], copies: int = 1) -> "Program":
        """Keep only the nodes that the stores need."""
        needed, waiting = set(), list(stores)
        while waiting:
            if (node := waiting.pop()) not in needed:
                needed.add(node)
                waiting += node.args + (node.detail.variables if node.op == "repeat" else ())
        return cls(tuple(ports), tuple(sorted(needed, key=lambda node: node.number)), copies)

    def all_nodes(self) -> list[Node]:
        """Return its nodes, and those of the functions that it calls."""
        called = dict.fromkeys(n.detail for n in self.nodes if isinstance(n.detail, Function))
        return [*self.nodes, *(node for own in called for node in own.program.all_nodes())]

    def numbered(self, *kinds: str) -> list[tuple[int, Port]]:
        return [(number, port) for number, port in enumerate(self.ports) if port.kind in kinds]

    @property
    def dtypes(self) -> set[DType]:
        return {part.dtype for parts in (self.all_nodes(), self.ports) for part in parts}

    @property
    def operations(self) -> int:
        """Count the arithmetic in one run's step. A loop that may end early counts as one pass."""
        passes, total = {0: 1}, 0
        for node in reversed(self.nodes):
            outside = passes[max(node.scope, default=0)]
            if node.op == "repeat":
                ends_early = len(node.args) > 2 * len(node.detail.variables)
                passes[node.detail.loop] = outside * (1 if ends_early else node.detail.most)
            elif node.operation.is_arithmetic:
                total += outside * node.operation.count(node)
        return total // self.copies


@dataclass(frozen=True, eq=False, repr=False)
class Function:
    """A function is a program on lone numbers, from one port of inputs to one of outputs."""

    program: Program

    @property
    def inputs(self) -> int:
        return self.program.ports[0].size

    @property
    def outputs(self) -> int:
        return self.program.ports[1].size

    def __repr__(self) -> str:
        return f"function of {len(self.program.nodes)} nodes"


def is_given(node: Node) -> bool:
    """Whether `node` can be read wherever it is needed, with no statement of its own."""
    if node.op == "table":
        return all(arg.op == "constant" for arg in node.args)
    return node.op in ("constant", "input", "index")


def is_float(dtype: DType) -> bool:
    return dtype[0] == "f"


def size_of(dtype: DType) -> int:
    return np.dtype(NUMPY_TYPES[dtype]).itemsize
