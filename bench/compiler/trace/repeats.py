"""Trace the body of a `repeat` once, so that it stays a loop in the kernel."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from torch import Tensor

from filterbench.bench.compiler.ir.graph import Node, Repeat, Unsupported
from filterbench.bench.compiler.trace.shadows import Shadows
from filterbench.plants.numerics.loops import Tensors


def as_loop(
    shadows: Shadows,
    loop: int,
    advance: Callable[..., Tensors],
    state: Tensors,
    first: Tensors,
    count: int,
    is_pending: Callable[..., Tensor] | None,
) -> Tensors:
    """Return the state after the loop whose number is `loop`.

    `first`, the state after one pass, shows the variables' shapes and their loop axes.
    """
    build = shadows.builder
    axes = [shadows.loop_axis(shadows.read(part)) for part in first]
    lengths = {part.shape[axis] for part, axis in zip(first, axes, strict=True) if axis is not None}
    if len(lengths) > 1 or any(a.dtype != b.dtype for a, b in zip(state, first, strict=True)):
        raise Unsupported("the variables of a loop do not match")
    length = max(lengths, default=0)

    def lines(tensor: Tensor, like: Tensor, axis: int | None) -> list[Node]:
        return shadows.nodes(np.broadcast_to(shadows.read(tensor), like.shape), axis)

    def tensors(nodes: Sequence[Node]) -> Tensors:
        remaining, made = iter(nodes), []
        for part, axis, group in zip(first, axes, starts, strict=True):
            own = [next(remaining) for _ in group]
            made.append(shadows.tensor_for(part, shadows.along(own, part.shape, axis)))
        return tuple(made)

    starts = list(map(lines, state, first, axes))
    begun = [node for group in starts for node in group]
    is_array = [axis is not None for axis, group in zip(axes, starts, strict=True) for _ in group]
    variables = tuple(
        build.node(
            "carried", node.dtype, (), (loop, i), length * is_array[i], scope=frozenset([loop])
        )
        for i, node in enumerate(begun)
    )
    inside, loop_from = tensors(variables), shadows.loop_from
    shadows.loop_from = math.inf
    try:
        nexts = [node for group in map(lines, advance(*inside), first, axes) for node in group]
        conditions = []
        if is_pending:
            codes = shadows.read(is_pending(*inside))
            conditions = [build.any(shadows.nodes(codes, shadows.loop_axis(codes)))]
    finally:
        shadows.loop_from = loop_from
    if faults := [fault for fault in build.faults if fault.scope]:
        # One more variable remembers a fault until the loop is over.
        detail = loop, len(variables)
        variables += (build.node("carried", "bool", (), detail, length, scope=frozenset([loop])),)
        begun.append(build.constant(0, "bool"))
        nexts.append(build.any([variables[-1], *faults]))
    if any(node.length not in (0, length) for node in (*nexts, *conditions, *faults)):
        raise Unsupported("the variables of a loop do not match")
    args = (*begun, *nexts, *conditions)
    scope = frozenset().union(*(node.scope for node in args)) - {loop}
    whole = build.node("repeat", "bool", args, Repeat(loop, variables, count), length, scope=scope)
    results = [build.node("result", v.dtype, (whole,), i, length) for i, v in enumerate(variables)]
    if faults:
        build.faults = [*(fault for fault in build.faults if not fault.scope), results.pop()]
    return tensors(
        [r if keep else build.take(r, 0) for r, keep in zip(results, is_array, strict=True)]
    )
