"""In the shadows of a step that is compiled within a run, a node may be a whole matrix.

Work on a large tensor is then one node, however many rows it has. Views, broadcasts and joins
still only move codes about, and become a `take` or an `assemble` when something is worked out.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from torch import Tensor

from filterbench.bench.compiler.ir.graph import Node, Place, TooLarge
from filterbench.bench.compiler.ir.matrices import Assembly, Pattern, View
from filterbench.bench.compiler.ir.simplify import Builder
from filterbench.bench.compiler.trace.shadows import Codes, Shadows, dtype_of, positions
from filterbench.plants.numerics.loops import LARGE

_MOST_NUMBERS = 2**21  # in one array, each of which the trace must follow


class ArrayShadows(Shadows):
    def __init__(self, builder: Builder) -> None:
        super().__init__(builder, loop_from=LARGE + 1)
        self._zeros: dict[Node, np.ndarray] = {}

    def codes_of(self, node: Node, shape: Sequence[int], zeros: np.ndarray | None = None) -> Codes:
        """Return `node` as codes of `shape`. `zeros` marks the elements known to be zero."""
        if zeros is not None and zeros.any():
            self._zeros[node] = zeros.ravel()
        if not node.length:
            return np.broadcast_to(self.lone(node), shape)
        return self.lone(node) + np.arange(1, node.length + 1).reshape(shape)

    def zeros(self, codes: Codes) -> np.ndarray:
        """Return where `codes` are zero whatever the signals are."""
        owners, which = self.distinct_owners(codes)
        found = np.array([owner.value == 0 for owner in owners])[which]
        for number, owner in enumerate(owners):
            if owner in self._zeros:
                found[which == number] = self._zeros[owner][positions(codes[which == number])]
        return found

    def apply(self, op: str, *operands: Codes) -> Codes:
        if op == "where" and operands[0].size > 1 and self._are_constant(operands[:1]):
            return np.where(self.zeros(operands[0]), operands[2], operands[1])
        return super().apply(op, *operands)

    def map(self, function: Callable[..., Node], *operands: Codes) -> Codes:
        operands = tuple(np.broadcast_arrays(*operands))
        if operands[0].size > _MOST_NUMBERS:
            raise TooLarge(f"its step has an array of more than {_MOST_NUMBERS:,} numbers")
        if operands[0].size <= LARGE or self._are_constant(operands):
            return self.each(function, *operands)
        nodes = [self.operand(codes) for codes in operands]
        if (result := function(*nodes)) in nodes:
            return operands[nodes.index(result)]
        zeros = self._zeros_of(function, nodes, list(map(self.zeros, operands)))
        return self.codes_of(result, operands[0].shape, zeros)

    def operand(self, codes: Codes) -> Node:
        """Return `codes` as one node, which is a lone number if they are all the same."""
        return self._element(int(codes.flat[0])) if np.ptp(codes) == 0 else self.matrix(codes)

    def matrix(self, codes: Codes) -> Node:
        """Return `codes` as an array in their own order, with their last long axis as its rows."""
        rows = as_rows(codes)
        return self.builder.view(*self.located(rows), *rows.shape)

    def located(self, rows: Codes) -> tuple[Node, View]:
        """Return an array, and the view of it that holds the matrix `rows`."""
        first, (owner,) = int(rows[0, 0]), self.owners(rows[0, 0])
        steps = (int(line[:2][-1]) - first for line in (rows[0], rows[:, 0]))
        view = View(first, *steps)
        is_one_array = owner.length and np.ptp(self.numbers(rows)) == 0
        if is_one_array and (view.positions(*rows.shape) == rows).all():
            return owner, view._replace(start=int(positions(rows[0, 0])))
        if len(rows) > 1 and (rows == rows[0]).all():
            return self.located(rows[:1])
        if rows.shape[1] > 1 and (rows == rows[:, :1]).all():
            array, (start, step, _) = self.located(rows[:, :1].T)
            return array, View(start, 0, step * (len(rows) > 1))
        return self._assembled(rows), View(0, 1, rows.shape[1] * (len(rows) > 1))

    def port(self, number: int, tensor: Tensor) -> None:
        if tensor.numel() <= LARGE:
            return super().port(number, tensor)
        rows, width = as_rows(np.empty(tensor.shape, bool)).shape
        place, dtype = Place(number, 0, 1), dtype_of(tensor.dtype)
        node = self.builder.node("input", dtype, (), place, rows * width, width * (rows > 1))
        return self.write(tensor, self.codes_of(node, tensor.shape))

    def store(self, number: int, codes: Codes) -> list[Node]:
        if codes.size <= LARGE:
            return super().store(number, codes)
        value, place = self.operand(codes), Place(number, 0, 1)
        return [self.builder.node("store", value.dtype, (value,), place, codes.size, value.width)]

    def _line(self, line: Codes) -> Node:
        return self.operand(line)

    def _are_constant(self, operands: Sequence[Codes]) -> bool:
        owners = (owner for codes in operands for owner in self.distinct_owners(codes)[0])
        return all(owner.op == "constant" for owner in owners)

    def _zeros_of(
        self, function: Callable[..., Node], nodes: list[Node], zeros: list[np.ndarray]
    ) -> np.ndarray:
        """Ask the simplifier which of the operands' zeros make a zero of the result."""
        found, choices = (
            np.zeros_like(zeros[0]),
            ([False, True][: 1 + bool(z.any())] for z in zeros),
        )
        for chosen in filter(any, itertools.product(*choices)):
            given = [
                self.builder.constant(0, node.dtype) if is_zero else node
                for node, is_zero in zip(nodes, chosen, strict=True)
            ]
            if function(*given).value == 0:
                found |= np.logical_and.reduce(list(itertools.compress(zeros, chosen)))
        return found

    def _assembled(self, rows: Codes) -> Node:
        """Return an array that is put together from other arrays, lone numbers and zeros."""
        build, (owners, which) = self.builder, self.distinct_owners(rows.ravel())
        arrays = [owner for owner in owners if owner.length]
        constants = [owner for owner in owners if owner.op == "constant"]
        if len(constants) == len(owners) or (not arrays and 1 in rows.shape):
            return build.table([owners[number] for number in which])
        others = [owner for owner in owners if not owner.length and owner.op != "constant"]
        places = {array: (source, 0) for source, array in enumerate(arrays)}
        for lone in filter(None, ([each for each in constants if each.value != 0], others)):
            places |= {node: (len(arrays), position) for position, node in enumerate(lone)}
            arrays.append(build.table(lone))
        source, offset = np.array([places.get(owner, (-1, 0)) for owner in owners])[which].T
        detail = Assembly(Pattern(source), Pattern(offset + positions(rows.ravel()).clip(0)))
        return build.matrix("assemble", arrays, detail, *rows.shape)


def as_rows(codes: np.ndarray) -> np.ndarray:
    """Return a matrix whose rows run along the last axis that has more than one element."""
    return codes.reshape(-1, (codes.squeeze().shape or (1,))[-1])
