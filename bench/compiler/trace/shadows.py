"""Shadows say which expression each element of each tensor holds, while a step is traced.

Every storage has a shadow of the same size, with a code for each element: the number of its node,
and its position if that node is an array. A view of a tensor is then the same view of its shadow,
so slices, transposes and writes in place need no rules of their own.
"""

import functools
import itertools
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.ir.graph import DType, Node, Place, Unsupported
from filterbench.bench.compiler.ir.simplify import Builder
from filterbench.bench.compiler.trace.interception import untraced

Codes = np.ndarray
"""`node number << 32 | position + 1`, where a lone number has the position -1."""

ALWAYS_A_LOOP = 100  # elements of an axis
_MANY = 2000  # elements, from which numpy finds those that repeat sooner than Python does
_SHIFT, _POSITION, _UNSEEN = 32, 2**32 - 1, -1
_ORIGINS = itertools.count()
_DTYPES: dict[torch.dtype, DType] = {
    torch.float64: "f64",
    torch.float32: "f32",
    torch.int64: "i64",
    torch.int32: "i32",
    torch.bool: "bool",
}


def dtype_of(dtype: torch.dtype) -> DType:
    if dtype not in _DTYPES:
        raise Unsupported(f"it uses {dtype}")
    return _DTYPES[dtype]


class Shadows:
    def __init__(self, builder: Builder, loop_from: float) -> None:
        """Work along an axis of `loop_from` elements or more becomes a loop."""
        self.builder, self.loop_from = builder, loop_from
        self._storages: weakref.WeakKeyDictionary[Any, Codes] = weakref.WeakKeyDictionary()
        self._settings: list[Any] = []  # the storages that were made before the trace
        builder.node("padding", "bool")  # takes the code 0, with which torch pads

    def read(self, tensor: Tensor) -> Codes:
        """Return the codes of `tensor`. One that the trace did not make becomes constants."""
        if tensor.numel() and (storage := tensor.untyped_storage()) not in self._storages:
            self._settings.append(storage)
        codes = self._view(tensor)
        if self.is_setting(tensor) and (unseen := codes == _UNSEEN).any():
            codes[unseen] = self._settings_of(tensor, unseen)
        return codes

    def _settings_of(self, tensor: Tensor, unseen: np.ndarray) -> Codes:
        build, dtype = self.builder, dtype_of(tensor.dtype)
        values = tensor.detach().cpu().numpy()[unseen]
        codes = np.full(values.shape, self.lone(build.constant(0, dtype)))
        places = np.flatnonzero((values != 0) | np.signbit(values))
        if tensor.is_floating_point():  # of which equal values share no node
            build.check_room(np.isfinite(values[places]).sum())
        for place in places:
            codes[place] = self.lone(
                build.constant(values[place], dtype, ("setting", next(_ORIGINS)))
            )
        return codes

    def tensor_for(self, example: Tensor, codes: Codes) -> Tensor:
        """Return a tensor with the values of `example`, which stands for `codes`."""
        with untraced():
            tensor = own_copy(example)
        self.write(tensor, codes)
        return tensor

    def unless_failed(self, tensor: Tensor) -> Codes:
        """Return the codes of a result, which is NaN if the run has met a fault."""
        build, codes = self.builder, self.read(tensor)
        build.is_guarded = True
        has_failed = build.any([build.any_turn(fault) for fault in dict.fromkeys(build.faults)])
        if not tensor.is_floating_point() or has_failed.literal is False:
            return codes
        nan = build.constant(np.nan, dtype_of(tensor.dtype))
        return self.apply("where", self.lone(has_failed), self.lone(nan), codes)

    def write(self, tensor: Tensor, codes: Codes) -> None:
        self._view(tensor)[...] = codes

    def is_setting(self, tensor: Tensor) -> bool:
        storage = tensor.untyped_storage()
        is_unseen = storage not in self._storages
        return bool(tensor.numel()) and (is_unseen or any(storage is s for s in self._settings))

    def is_known(self, tensor: Tensor) -> bool:
        """Whether all of `tensor` follows from the settings alone."""
        if self.is_setting(tensor):
            return True
        return _is_known(self.owners(np.unique(self._view(tensor) & ~_POSITION)))

    def _view(self, tensor: Tensor) -> Codes:
        if not tensor.numel():
            return np.zeros(tensor.shape, np.int64)
        if (shadow := self._storages.get(storage := tensor.untyped_storage())) is None:
            size = storage.nbytes() // tensor.element_size()
            shadow = self._storages[storage] = np.full(size, _UNSEEN)
        strides = [8 * stride for stride in tensor.stride()]
        return np.ndarray(tensor.shape, np.int64, shadow, 8 * tensor.storage_offset(), strides)

    @staticmethod
    def lone(node: Node) -> Codes:
        return np.array(node.number << _SHIFT)

    @staticmethod
    def along(nodes: Sequence[Node], shape: Sequence[int], axis: int | None) -> Codes:
        """Return codes of `shape`, given a node for each line along `axis`, or for each element."""
        codes = np.array([node.number for node in nodes], np.int64) << _SHIFT
        if axis is None:
            return codes.reshape(shape)
        is_array = np.array([node.length > 0 for node in nodes])
        lines = codes[:, None] + is_array[:, None] * np.arange(1, shape[axis] + 1)
        return np.moveaxis(lines.reshape(*shape[:axis], *shape[axis + 1 :], -1), -1, axis)

    def nodes(self, codes: Codes, axis: int | None = None) -> list[Node]:
        """Return a node for each line of `codes` along `axis`, or for each element."""
        if axis is None:
            return [self._element(code) for code in codes.ravel().tolist()]
        return [self._line(line) for line in _lines(codes, axis)]

    def owners(self, codes: Codes) -> list[Node]:
        """Return the node that each element belongs to."""
        return [self.builder.nodes[number] for number in np.ravel(codes >> _SHIFT).tolist()]

    def distinct_owners(self, codes: Codes) -> tuple[list[Node], np.ndarray]:
        """Return the nodes that `codes` belong to, and each code's place among them."""
        numbers, which = np.unique(self.numbers(codes), return_inverse=True)
        return [self.builder.nodes[n] for n in numbers.tolist()], which.reshape(codes.shape)

    @staticmethod
    def numbers(codes: Codes) -> np.ndarray:
        return codes >> _SHIFT

    def arrays(self, codes: Codes, axis: int) -> list[Node]:
        """Return an array for each line along `axis`, even if it holds one number throughout."""
        size, table = codes.shape[axis], self.builder.table
        return [node if node.length else table([node] * size) for node in self.nodes(codes, axis)]

    def map(self, function: Callable[..., Node], *operands: Codes) -> Codes:
        """Apply `function` element by element, as a loop where there is an axis for one."""
        operands = tuple(np.broadcast_arrays(*operands)) if operands[1:] else operands
        if not operands[0].size:
            return operands[0]
        shape = operands[0].shape
        if (axis := self.loop_axis(*operands)) is None:
            axis = self.long_axis(shape)
            if axis is not None and shape[axis] < ALWAYS_A_LOOP and self._are_sparse(operands):
                axis = None
        if axis is None:
            return self.each(function, *operands)
        columns = [self.nodes(operand, axis) for operand in operands]
        return self.along(list(map(function, *columns)), shape, axis)

    def each(self, function: Callable[..., Node], *operands: Codes) -> Codes:
        """Apply `function` to lone numbers, and only once to those that repeat, as zeros do."""
        if operands[0].size > _MANY and operands[0].ndim > 1:  # as in a large plant's Jacobian
            firsts, which = _distinct_cases(operands)
            return self.each(function, *(operand.ravel()[firsts] for operand in operands))[which]
        cases = list(zip(*(operand.ravel().tolist() for operand in operands), strict=True))
        results = {case: function(*map(self._element, case)) for case in dict.fromkeys(cases)}
        return self.along(list(map(results.__getitem__, cases)), operands[0].shape, None)

    def _are_sparse(self, operands: Sequence[Codes]) -> bool:
        """Whether one is mostly zeros, as sigma points' offsets are. A loop could not skip them."""
        zeros = ([node.value == 0 for node in self.owners(codes)] for codes in operands)
        return any(len(each) / 2 <= sum(each) < len(each) for each in zeros)

    def apply(self, op: str, *operands: Codes) -> Codes:
        return self.map(functools.partial(self.builder.op, op), *operands)

    def loop_axis(self, *operands: Codes) -> int | None:
        """Return the longest axis along which one of `operands` is already an array."""
        shape = operands[0].shape
        axes = sorted(range(len(shape)), key=lambda axis: -shape[axis])
        for axis in axes if self.builder.has_arrays else ():
            if shape[axis] > 1 and any(
                (codes.take(-1, axis) - codes.take(0, axis) == shape[axis] - 1).any()
                for codes in operands
            ):
                return axis
        return None

    def long_axis(self, shape: Sequence[int]) -> int | None:
        longest = max(shape, default=0)
        return list(shape).index(longest) if longest >= self.loop_from else None

    def port(self, number: int, tensor: Tensor) -> None:
        """Make `tensor` an input of the kernel."""
        axis, dtype = self.long_axis(tensor.shape), dtype_of(tensor.dtype)
        length = 0 if axis is None else tensor.shape[axis]
        places = _places(number, tensor.shape, axis)
        nodes = [self.builder.node("input", dtype, (), place, length) for place in places]
        self.write(tensor, self.along(nodes, tensor.shape, axis) if nodes else np.array(0))

    def store(self, number: int, codes: Codes) -> list[Node]:
        """Return the nodes that make `codes` an output of the kernel."""
        axis = self.loop_axis(codes)
        length = 0 if axis is None else codes.shape[axis]
        pairs = zip(self.nodes(codes, axis), _places(number, codes.shape, axis), strict=True)
        return [self.builder.node("store", v.dtype, (v,), place, length) for v, place in pairs]

    def _element(self, code: int) -> Node:
        node = self.builder.nodes[code >> _SHIFT]
        return self.builder.take(node, (code & _POSITION) - 1) if node.length else node

    def _line(self, line: Codes) -> Node:
        first, last = int(line[0]), int(line[-1])
        step = int(line[1]) - first if len(line) > 1 else 0
        if first >> _SHIFT == last >> _SHIFT and (line[1:] - line[:-1] == step).all():
            if not step:
                return self._element(first)
            array = self.builder.nodes[first >> _SHIFT]
            return self.builder.take(array, (first & _POSITION) - 1, step, len(line))
        return self.builder.table(self.nodes(line))


def positions(codes: Codes) -> np.ndarray:
    """Return where each element lies in its array, or -1 for a lone number."""
    return (codes & _POSITION) - 1


def own_copy(tensor: Tensor) -> Tensor:
    return tensor.detach().clone(memory_format=torch.contiguous_format)


def _distinct_cases(operands: Sequence[Codes]) -> tuple[np.ndarray, np.ndarray]:
    """Return where each combination of codes first occurs, in order, and each element's one."""
    keys = np.zeros(operands[0].size, np.int64)
    for operand in operands:
        values = np.unique(operand)
        keys = keys * len(values) + np.searchsorted(values, operand.ravel())
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    in_order = np.sort(firsts)
    return in_order, np.searchsorted(in_order, firsts)[which].reshape(operands[0].shape)


def _is_known(waiting: list[Node]) -> bool:
    seen: set[Node] = set()
    while waiting:
        if (node := waiting.pop()).op in ("input", "carried"):
            return False
        waiting += (arg for arg in node.args if arg not in seen)
        seen.update(node.args)
    return True


def _lines(codes: Codes, axis: int) -> Codes:
    return np.moveaxis(codes, axis, -1).reshape(-1, codes.shape[axis])


def _places(port: int, shape: Sequence[int], axis: int | None) -> Iterator[Place]:
    elements = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    if axis is None:
        return (Place(port, start) for start in elements.ravel().tolist())
    return (Place(port, int(line[0]), int(line[1] - line[0])) for line in _lines(elements, axis))
