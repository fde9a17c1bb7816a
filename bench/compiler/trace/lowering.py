"""Turn one torch operation into the expressions of its result.

Each rule is given the real result as well as the arguments, so shapes, broadcasting and type
promotion are torch's own.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.ir.graph import DType, Node, Unsupported, is_float
from filterbench.bench.compiler.trace import elementwise
from filterbench.bench.compiler.trace.shadows import Codes, Shadows, dtype_of

MOVES = """clone cat stack flip roll repeat tril triu diag_embed select_backward slice_backward
    diagonal_backward select_scatter slice_scatter diagonal_scatter lift_fresh_copy""".split()
"""These only move elements about, so torch can do the same to their codes."""
FILLS = {"zeros": 0, "empty": 0, "empty_strided": 0, "_efficientzerotensor": 0, "ones": 1}
REDUCTIONS = {"sum": "add", "prod": "mul", "amax": "max", "amin": "min", "any": "or", "all": "and"}
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_LONG_SUM = 4096  # terms, beyond which a running sum in float32 loses too many digits


class Lowering:
    def __init__(self, shadows: Shadows, source_line: Callable[[], Hashable]) -> None:
        """A Python number is known by its value and its `source_line`. Were it known by its value
        alone, a setting that happened to equal another number would change the code."""
        self.shadows, self._build, self._source_line = shadows, shadows.builder, source_line

    def takes_whole(self, name: str, args: Sequence[Any]) -> bool:
        """Whether the operation becomes one node, where it would otherwise be taken apart."""
        return False

    def rule(self, name: str) -> Callable[..., Codes] | None:
        """Return a function of the result and then of the operation's own arguments."""
        factory = name.removeprefix("new_").removesuffix("_like")
        if name in elementwise.RULES:
            return functools.partial(self._elementwise, name)
        if name in MOVES:
            return functools.partial(self._move, getattr(torch.ops.aten, name))
        if name in REDUCTIONS:
            return functools.partial(self._reduce, REDUCTIONS[name])
        if factory in FILLS:
            return lambda out, *args, **options: self._codes(FILLS[factory], dtype_of(out.dtype))
        if factory in ("full", "scalar_tensor", "fill"):
            return lambda out, *args, **options: self._codes(args[-1], dtype_of(out.dtype))
        if factory in ("lift_fresh", "eye", "linspace"):
            return lambda out, *args, **options: self._numbers(out)
        return getattr(self, f"_aten_{name.strip('_')}", None)

    def _codes(self, value: Any, dtype: DType) -> Codes:
        """Return a tensor or a Python number as codes of `dtype`."""
        if not isinstance(value, Tensor):
            return self.shadows.lone(self._build.number(value, dtype, self._source_line()))
        codes = self.shadows.read(value)
        if dtype_of(value.dtype) == dtype:
            return codes
        return self.shadows.map(lambda node: self._build.cast(node, dtype), codes)

    def _numbers(self, out: Tensor) -> Codes:
        dtype, line = dtype_of(out.dtype), self._source_line()
        values = out.flatten().tolist()
        nodes = {value: self._build.number(value, dtype, line) for value in dict.fromkeys(values)}
        return self.shadows.along([nodes[value] for value in values], out.shape, None)

    def _elementwise(self, name: str, out: Tensor, *args: Any, **options: Any) -> Codes:
        if any(value is not None for value in options.values()):
            raise Unsupported(f"it uses {name} with the option {next(iter(options))}")
        dtype = dtype_of(torch.result_type(*args) if name in _COMPARISONS else out.dtype)
        rule = functools.partial(elementwise.RULES[name], self._build)
        return self.shadows.map(rule, *(self._codes(arg, dtype) for arg in args))

    def _aten_where(self, out: Tensor, test: Tensor, *choices: Any) -> Codes:
        dtype = dtype_of(out.dtype)
        operands = self._codes(test, "bool"), *(self._codes(each, dtype) for each in choices)
        return self.shadows.apply("where", *operands)

    def _aten_to_copy(self, out: Tensor, source: Tensor, **options: Any) -> Codes:
        return self._codes(source, dtype_of(out.dtype))

    def _aten_copy(self, out: Tensor, target: Tensor, source: Any, *flags: bool) -> Codes:
        return self._codes(source, dtype_of(out.dtype))

    def _aten_arange(self, out: Tensor, *limits: Any, **options: Any) -> Codes:
        start, _, step = (0, 0, 1) if len(limits) == 1 else (*limits, 1)[:3]
        if self.shadows.long_axis(out.shape) is None:
            return self._numbers(out)
        build, dtype = self._build, dtype_of(out.dtype)
        first, stride = (build.number(v, dtype, self._source_line()) for v in (start, step))
        index = build.node("index", dtype, length=len(out))
        values = build.op("add", build.op("mul", index, stride), first)
        return self.shadows.along([values], out.shape, 0)

    def _move(self, move: Any, out: Tensor, first: Any, *rest: Any, **options: Any) -> Codes:
        dtype = dtype_of(out.dtype)

        def shadow(value: Any) -> Any:
            is_tensor = isinstance(value, Tensor)
            return torch.from_numpy(self._codes(value, dtype).copy()) if is_tensor else value

        first = (
            [shadow(part) for part in first] if isinstance(first, list | tuple) else shadow(first)
        )
        codes = move(first, *map(shadow, rest), **options).numpy()
        return np.where(codes == 0, self._codes(0, dtype), codes)

    def _reduce(
        self, op: str, out: Tensor, source: Tensor, dims: Any = None, *flags: Any, **options: Any
    ) -> Codes:
        dtype = dtype_of(out.dtype)
        dims = [dims] if isinstance(dims, int) else dims or range(source.ndim)
        is_long = op == "add" and dtype == "f32" and source.numel() > _LONG_SUM * out.numel()
        codes = self._codes(source, "f64" if is_long else dtype)
        if not source.numel():
            return self._codes(op in ("mul", "and"), dtype)
        for axis in sorted((dim % source.ndim for dim in dims if source.ndim), reverse=True):
            codes = self._reduce_axis(op, codes, axis)
        if is_long:
            codes = self.shadows.map(lambda node: self._build.cast(node, dtype), codes)
        return codes.reshape(out.shape)

    def _reduce_axis(self, op: str, codes: Codes, axis: int) -> Codes:
        shadows, build, size = self.shadows, self._build, codes.shape[axis]
        if axis != shadows.loop_axis(codes):
            return self._reduce_slices(op, codes, axis)

        def reduced(line: Node) -> Node:
            if line.length:
                return build.whole("reduce", line.dtype, [line], op, 0)
            if op == "mul":
                return elementwise.power(build, line, build.constant(size, line.dtype))
            return build.op("mul", line, build.constant(size, line.dtype)) if op == "add" else line

        nodes = [reduced(line) for line in shadows.nodes(codes, axis)]
        return shadows.along(nodes, codes.take(0, axis).shape, None)

    def _reduce_slices(self, op: str, codes: Codes, axis: int) -> Codes:
        return functools.reduce(functools.partial(self.shadows.apply, op), _slices(codes, axis))

    def _aten_cumsum(self, out: Tensor, source: Tensor, dim: int, **options: Any) -> Codes:
        shadows, build, dtype = self.shadows, self._build, dtype_of(out.dtype)
        if not source.ndim or not source.numel():
            return self._codes(source, dtype)
        axis, wide = dim % source.ndim, dtype == "f32" and source.shape[dim] > _LONG_SUM
        codes = self._codes(source, "f64" if wide else dtype)
        if axis != shadows.loop_axis(codes):
            parts = itertools.accumulate(
                _slices(codes, axis), functools.partial(shadows.apply, "add")
            )
            return shadows.map(lambda node: build.cast(node, dtype), np.stack(list(parts), axis))
        lines = shadows.arrays(codes, axis)
        sums = [build.whole("cumsum", line.dtype, [line], None, line.length) for line in lines]
        return shadows.along([build.cast(line, dtype) for line in sums], out.shape, axis)

    def _aten_gather(self, out: Tensor, source: Tensor, dim: int, index: Tensor, **_: Any) -> Codes:
        if not out.numel():
            return np.array(0)
        shadows, axis = self.shadows, dim % source.ndim
        used = [slice(None if each == axis else size) for each, size in enumerate(index.shape)]
        codes = shadows.read(source)[tuple(used)]
        if shadows.is_known(index):
            return np.take_along_axis(codes, index.cpu().numpy(), axis)
        return self._per_array(self._gathered, codes, axis, self._codes(index, "i64"))

    def _gathered(self, array: Node, index: Node) -> Node:
        build, (inside, index) = self._build, self._within(index, array.length)
        found = build.whole("gather", array.dtype, [array, index], None, index.length)
        missing = build.constant(np.nan if is_float(array.dtype) else 0, array.dtype)
        return build.op("where", inside, found, missing)

    def _within(self, index: Node, size: int) -> tuple[Node, Node]:
        """Return whether `index` is within an array, and an index that always is.

        Where torch would raise an error, the run fails. Guarded code strays only once it has.
        """
        build = self._build
        zero, end = (build.constant(edge, index.dtype) for edge in (0, size))
        inside = build.op("and", build.op("le", zero, index), build.op("lt", index, end))
        if not build.is_guarded:
            build.faults.append(build.op("not", inside))
        return inside, build.op("where", inside, index, zero)

    def _aten_searchsorted(self, out: Tensor, edges: Tensor, values: Any, **options: Any) -> Codes:
        if options.get("sorter") is not None or not edges.numel():
            raise Unsupported("it uses searchsorted with a sorter, or on nothing")
        build, dtype = self._build, dtype_of(torch.result_type(edges, values))
        below = "le" if options.get("right") or options.get("side") == "right" else "lt"

        def searched(array: Node, value: Node) -> Node:
            count = build.whole("search", "i64", [array, value], below, value.length)
            return build.cast(count, dtype_of(out.dtype))

        sought, codes = self._codes(values, dtype), self._codes(edges, dtype)
        if edges.ndim > 1:
            return self._per_array(searched, codes, edges.ndim - 1, sought)
        return self.shadows.map(functools.partial(searched, *self.shadows.arrays(codes, 0)), sought)

    def _per_array(self, look_up: Callable, codes: Codes, axis: int, queries: Codes) -> Codes:
        """Apply `look_up` to each line of `codes`, and each of `queries` that goes with it."""
        shadows = self.shadows
        arrays = [shadows.lone(array) for array in shadows.arrays(codes, axis)]
        numbers = np.expand_dims(np.reshape(arrays, codes.take(0, axis).shape), axis)
        if (loop := shadows.loop_axis(queries)) is not None and np.ptp(numbers, loop).any():
            loop = None  # each turn would read another array
        numbers = np.broadcast_to(numbers, queries.shape)
        owners = shadows.owners(numbers if loop is None else numbers.take(0, loop))
        found = list(map(look_up, owners, shadows.nodes(queries, loop)))
        return shadows.along(found, queries.shape, loop)

    def _aten_scatter_add(
        self, out: Tensor, base: Tensor, dim: int, index: Tensor, source: Tensor
    ) -> Codes:
        shadows, build, dtype = self.shadows, self._build, dtype_of(out.dtype)
        axis = dim % base.ndim
        if any(index.shape[each] != base.shape[each] for each in range(base.ndim) if each != axis):
            raise Unsupported("it uses scatter_add on a part of a tensor")

        def scattered(where: Node, value: Node) -> Node:
            inside, where = self._within(where, base.shape[axis])
            value = build.op("where", inside, value, build.constant(0, dtype))
            return build.whole(
                "scatter", dtype, [where, value], index.shape[axis], base.shape[axis]
            )

        values = shadows.read(source)[tuple(map(slice, index.shape))]
        lines = (shadows.nodes(codes, axis) for codes in (self._codes(index, "i64"), values))
        sums = shadows.along(list(map(scattered, *lines)), out.shape, axis)
        return shadows.apply("add", shadows.read(base), sums)


def _slices(codes: Codes, axis: int) -> Sequence[Codes]:
    return [np.asarray(part) for part in np.moveaxis(codes, axis, 0)]
