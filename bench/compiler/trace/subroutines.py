"""Trace a large plant's physics once, on one point, as a function that the kernel calls.

The code then does not grow with the stages of an integrator, or with the sigma points. On a CPU
the points fill the lanes of a vector, and on a GPU they would be the threads of a block.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

from filterbench.bench.compiler.ir.graph import (
    DType,
    Function,
    Node,
    Place,
    Port,
    Program,
    Unsupported,
    size_of,
)
from filterbench.bench.compiler.ir.simplify import Builder
from filterbench.bench.compiler.passes.ordering import depth_first
from filterbench.bench.compiler.trace.array_shadows import ArrayShadows
from filterbench.bench.compiler.trace.shadows import Codes, Shadows, dtype_of


class Subroutine(NamedTuple):
    """A subroutine is a traced function, with all that its caller needs to call it."""

    function: Function
    captured: list[Node]  # what it reads there besides its arguments, as its last inputs
    results: np.ndarray  # for each element of the result its output's number, or -1 for a constant
    constants: Codes  # those constants, in that graph
    example: Tensor  # what it gave

    def call(self, shadows: Shadows, arguments: Sequence[Tensor]) -> Tensor:
        """Return the result at every point of `arguments`, whose shadows are `shadows`."""
        build, function, points = shadows.builder, self.function, arguments[0].shape[1:-1]
        given = np.concatenate([_by_point(shadows, argument, points) for argument in arguments])
        shape = function.outputs, given.shape[1]
        if not function.outputs:
            outputs = np.zeros((1, given.shape[1]), int)
        elif isinstance(shadows, ArrayShadows):
            node = build.matrix("map", (shadows.matrix(given), *self.captured), function, *shape)
            outputs = shadows.codes_of(node, shape)
        else:
            results = build.call(function, [*shadows.nodes(given), *self.captured])
            outputs = shadows.along(results, shape, None)
        codes = np.where(
            self.results[..., None] < 0, self.constants[..., None], outputs[self.results]
        )
        result = self.example.expand(*self.example.shape[: -1 - len(points)], *points, 1)
        return shadows.tensor_for(result, codes.reshape(result.shape))


class FunctionShadows(Shadows):
    """In the shadows inside a function, every node is a lone number.

    A tensor of the caller's that it reads becomes further inputs.
    """

    def __init__(self, builder: Builder, caller: Shadows, dtype: DType) -> None:
        super().__init__(builder, loop_from=math.inf)
        self._caller, self._dtype = caller, dtype
        self._inputs = 0
        self._captured: dict[Node, Node] = {}

    def take_arguments(self, arguments: Sequence[Tensor]) -> None:
        for tensor in arguments:
            if dtype_of(tensor.dtype) != self._dtype:
                raise Unsupported("the arguments of a function differ in dtype")
            nodes = [self._input() for _ in range(tensor.numel())]
            self.write(tensor, self.along(nodes, tensor.shape, None))

    def is_known(self, tensor: Tensor) -> bool:
        return (
            self._caller.is_known(tensor) if self.is_setting(tensor) else super().is_known(tensor)
        )

    def subroutine(self, result: Tensor) -> Subroutine:
        """Return the function that gives `result`. Equal elements share an output."""
        build, caller = self.builder, self._caller.builder
        owners, which = self.distinct_owners(self.unless_failed(result))
        varying = [owner for owner in owners if owner.op != "constant"]
        stores = [
            build.node("store", self._dtype, (node,), Place(1, number))
            for number, node in enumerate(varying)
        ]
        ports = (
            Port("signal", self._dtype, (self._inputs,)),
            Port("output", self._dtype, (len(stores),)),
        )
        numbers = {node: number for number, node in enumerate(varying)}
        constants = [0 if node in numbers else self.lone(_copied(node, caller)) for node in owners]
        return Subroutine(
            Function(Program(ports, depth_first(stores))),
            [caller.cast(node, self._dtype) for node in self._captured],
            np.array([numbers.get(owner, -1) for owner in owners])[which],
            np.array(constants)[which],
            result,
        )

    def _settings_of(self, tensor: Tensor, unseen: np.ndarray) -> Codes:
        nodes = self._caller.nodes(self._caller.read(tensor)[unseen])
        return self.along(list(map(self._capture, nodes)), [len(nodes)], None)

    def _capture(self, node: Node) -> Node:
        if node.op == "constant":
            return _copied(node, self.builder)
        if node.dtype != "bool" and size_of(node.dtype) > size_of(self._dtype):
            raise Unsupported("a function reads a signal that is more precise than its own")
        if node not in self._captured:
            self._captured[node] = self.builder.cast(self._input(), node.dtype)
        return self._captured[node]

    def _input(self) -> Node:
        self._inputs += 1
        return self.builder.node("input", self._dtype, (), Place(0, self._inputs - 1))


def _copied(constant: Node, into: Builder) -> Node:
    return into.constant(constant.value, constant.dtype, constant.detail.origin)


def first_point(argument: Tensor, points: Sequence[int]) -> Tensor:
    """Return `(channels, ..., runs)` at the first of the `points` that its middle axes hold."""
    if argument.ndim != len(points) + 2:
        return argument
    return argument[(slice(None), *[slice(1)] * len(points))]


def _by_point(shadows: Shadows, argument: Tensor, points: Sequence[int]) -> Codes:
    """Return the codes of `first_point` at every point, `(elements, points)`."""
    codes, count = shadows.read(argument), math.prod(points)
    if argument.ndim != len(points) + 2:
        return np.broadcast_to(codes.reshape(-1, 1), (codes.size, count))
    return np.broadcast_to(codes, (len(codes), *points, 1)).reshape(len(codes), count)
