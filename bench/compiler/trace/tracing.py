"""Run a step once, on one run's tensors, and record what it does as a `Program`.

The step is traced by running it, so any Python may surround the physics. What it may not do is
look at a signal's value, since the kernel would then hold that one value for good.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.ir.graph import Node, Port, Program, Repeat, TooLarge, Unsupported
from filterbench.bench.compiler.ir.simplify import Builder
from filterbench.bench.compiler.passes.rounding import before_branch_cuts
from filterbench.bench.compiler.trace.callers import caller
from filterbench.bench.compiler.trace.composites import COMPOSITES
from filterbench.bench.compiler.trace.interception import Interceptor, Operation, watching_reads
from filterbench.bench.compiler.trace.lowering import Lowering
from filterbench.bench.compiler.trace.shadows import ALWAYS_A_LOOP, Codes, Shadows, dtype_of
from filterbench.plants.numerics import loops, pytrees
from filterbench.plants.numerics.loops import Tensors

_FLAT_LIMIT = 6_000  # expressions, up to which straight-line code is quick to build and the fastest
_LIMIT = 60_000
_MOST_STATEMENTS = 25_000  # a C compiler's time grows faster than the code
_WORTH_A_LOOP = 10  # elements of an axis


def trace(step: Callable, state: Any, row: Any, shared: Sequence[bool]) -> tuple[Program, Any]:
    """Return the program, and the step's outputs as they came. `shared` marks, for each tensor of
    `row`, whether it is the same in every run. Tensors have a run axis of one, or no axis at all.
    """

    def attempt(limit: int, keep_loops: bool) -> tuple[Program, Any]:
        build = Builder(limit)
        traced = Tracer(build, keep_loops).trace(step, state, row, shared)
        if build.without_zeros.isdisjoint(before_branch_cuts(traced[0].nodes)):
            return traced
        return Tracer(Builder(limit, keeps_zeros=True), keep_loops).trace(step, state, row, shared)

    try:
        return attempt(_FLAT_LIMIT, keep_loops=False)
    except TooLarge:
        program, outputs = attempt(_LIMIT, keep_loops=True)
    if sum(node.op != "constant" for node in program.nodes) > _MOST_STATEMENTS:
        raise TooLarge(f"its step has more than {_MOST_STATEMENTS:,} expressions")
    return program, outputs


class Tracer:
    def __init__(self, build: Builder, keep_loops: bool) -> None:
        self._build, self._keep_loops = build, keep_loops
        self._shadows = Shadows(self._build, _WORTH_A_LOOP if keep_loops else ALWAYS_A_LOOP)
        self._lowering = Lowering(self._shadows, lambda: self._line)
        self._interceptor = Interceptor(self._handle)
        self._loops = self._depth = 0
        self._is_lowering = False

    def trace(
        self, step: Callable, state: Any, row: Any, shared: Sequence[bool]
    ) -> tuple[Program, Any]:
        ports: list[Port] = []

        def add_port(kind: Any, tensor: Tensor) -> int:
            ports.append(Port(kind, dtype_of(tensor.dtype), tuple(tensor.shape[:-1])))
            return len(ports) - 1

        with torch.inference_mode(False), torch.no_grad():
            state, row = pytrees.map_tensors(_own_copy, (state, row))
            kinds = ["state"] * len(pytrees.tensors(state))
            kinds += ["shared" if is_shared else "signal" for is_shared in shared]
            for kind, tensor in zip(kinds, pytrees.tensors((state, row)), strict=True):
                self._shadows.port(add_port(kind, tensor), tensor)
            token = loops.tracer.set(self)
            try:
                with watching_reads(self._on_read), self._interceptor:
                    state, outputs = step(state, row)
            finally:
                loops.tracer.reset(token)
            stores, self._build.is_guarded = [], True
            faults = (self._build.any_turn(fault) for fault in dict.fromkeys(self._build.faults))
            has_failed = self._build.any(list(faults))
            for kind, pytree in (("next", state), ("output", outputs)):
                for tensor in pytrees.tensors(pytree):
                    stores += self._shadows.stores(add_port(kind, tensor), tensor, has_failed)
        return Program.of(ports, stores), outputs

    def _on_read(self, tensor: Tensor, how: str) -> None:
        if not self._is_lowering and not self._shadows.is_known(tensor):
            raise Unsupported(f"it reads the value of a signal, with {how}")

    def _handle(self, operation: Operation, args: tuple, options: dict) -> Any:
        before, self._is_lowering = self._is_lowering, True
        if not before:
            self._line, self._build.is_guarded = caller()
        try:
            return self._lower(operation, args, options)
        finally:
            self._is_lowering = before

    def _lower(self, operation: Operation, args: tuple, options: dict) -> Any:
        name, shadows = operation.name, self._shadows
        if operation.is_random:
            raise Unsupported(f"it draws random numbers, with {name}")
        if operation.is_in_place:
            return self._in_place(operation, args, options)
        with self._interceptor:
            for define in (COMPOSITES.get(name), operation.decompose):
                if define and (result := define(*args, **options)) is not NotImplemented:
                    return result
        if operation.is_view:
            return operation.run(*args, **options)
        if rule := self._lowering.rule(name):
            result = operation.run(*args, **options)
            shadows.write(result, rule(result, *args, **options))
            return result
        if all(map(shadows.is_known, pytrees.tensors((args, options)))):
            return operation.run(*args, **options)  # whose result is then a setting too
        if name == "_local_scalar_dense":
            raise Unsupported("it reads the value of a signal, as `if`, `float` and `item` do")
        raise Unsupported(f"it uses {name}, which kernels do not have")

    def _in_place(self, operation: Operation, args: tuple, options: dict) -> Tensor:
        target = args[0]
        if "out" in options or not hasattr(torch.ops.aten, operation.name):
            raise Unsupported(f"it uses {operation.name} to write into a tensor")
        if self._shadows.is_setting(target):
            raise Unsupported("it changes a tensor that outlives the step")
        with self._interceptor:
            result = getattr(torch.ops.aten, operation.name)(*args, **options).to(target.dtype)
        self._shadows.write(target, self._shadows.read(result))
        return target.copy_(result)

    def across(self, signal: Tensor, axis: int) -> Tensor:
        if not self._keep_loops or self._depth or signal.shape[axis] < 3 or not signal.numel():
            return signal
        shadows, axis = self._shadows, axis % signal.ndim
        lines = shadows.nodes(shadows.read(signal), axis)
        return self._holding(signal, shadows.along(lines, signal.shape, axis))

    def repeat(
        self,
        advance: Callable[..., Tensors],
        state: Tensors,
        count: int,
        is_pending: Callable[..., Tensor] | None,
    ) -> Tensors:
        earlier = list(self._build.faults)
        first = advance(*state) if count else state
        if count > 1 and (is_pending or self._keep_loops):
            with_first, self._build.faults = self._build.faults, []
            try:
                last = self._as_loop(advance, state, first, count, is_pending)
                self._build.faults += earlier
                return last
            except TooLarge:
                raise
            except Unsupported:  # unrolled, the elements of an axis may mix
                self._build.faults = with_first
        for _ in range(count - 1):
            first = advance(*first)
        return first

    def _as_loop(
        self,
        advance: Callable[..., Tensors],
        state: Tensors,
        first: Tensors,
        count: int,
        is_pending: Callable[..., Tensor] | None,
    ) -> Tensors:
        """`first`, the state after one pass, shows the variables' shapes and their loop axes."""
        shadows, build = self._shadows, self._build
        axes = [shadows.loop_axis(shadows.read(part)) for part in first]
        lengths = {
            part.shape[axis] for part, axis in zip(first, axes, strict=True) if axis is not None
        }
        if len(lengths) > 1 or any(a.dtype != b.dtype for a, b in zip(state, first, strict=True)):
            raise Unsupported("the variables of a loop do not match")
        length, self._loops = max(lengths, default=0), self._loops + 1
        loop = self._loops

        def lines(tensor: Tensor, like: Tensor, axis: int | None) -> list[Node]:
            return shadows.nodes(np.broadcast_to(shadows.read(tensor), like.shape), axis)

        def tensors(nodes: Sequence[Node]) -> Tensors:
            remaining, made = iter(nodes), []
            for part, axis, group in zip(first, axes, starts, strict=True):
                own = [next(remaining) for _ in group]
                made.append(self._holding(part, shadows.along(own, part.shape, axis)))
            return tuple(made)

        starts = list(map(lines, state, first, axes))
        begun = [node for group in starts for node in group]
        is_array = [
            axis is not None for axis, group in zip(axes, starts, strict=True) for _ in group
        ]
        variables = tuple(
            build.node(
                "carried", node.dtype, (), (loop, i), length * is_array[i], frozenset([loop])
            )
            for i, node in enumerate(begun)
        )
        inside, loop_from = tensors(variables), shadows.loop_from
        self._depth, shadows.loop_from = self._depth + 1, math.inf
        try:
            nexts = [node for group in map(lines, advance(*inside), first, axes) for node in group]
            conditions = []
            if is_pending:
                codes = shadows.read(is_pending(*inside))
                conditions = [build.any(shadows.nodes(codes, shadows.loop_axis(codes)))]
        finally:
            self._depth, shadows.loop_from = self._depth - 1, loop_from
        if faults := [fault for fault in build.faults if fault.scope]:
            # One more variable remembers a fault until the loop is over.
            detail = loop, len(variables)
            variables += (build.node("carried", "bool", (), detail, length, frozenset([loop])),)
            begun.append(build.constant(0, "bool"))
            nexts.append(build.any([variables[-1], *faults]))
        if any(node.length not in (0, length) for node in (*nexts, *conditions, *faults)):
            raise Unsupported("the variables of a loop do not match")
        args = (*begun, *nexts, *conditions)
        scope = frozenset().union(*(node.scope for node in args)) - {loop}
        whole = build.node("repeat", "bool", args, Repeat(loop, variables, count), length, scope)
        results = [
            build.node("result", v.dtype, (whole,), i, length) for i, v in enumerate(variables)
        ]
        if faults:
            build.faults = [*(fault for fault in build.faults if not fault.scope), results.pop()]
        return tensors(
            [r if keep else build.take(r, 0) for r, keep in zip(results, is_array, strict=True)]
        )

    def _holding(self, like: Tensor, codes: Codes) -> Tensor:
        """Return a tensor with the values of `like`, which stands for `codes`."""
        tensor = _own_copy(like)
        self._shadows.write(tensor, codes)
        return tensor


def _own_copy(tensor: Tensor) -> Tensor:
    return tensor.detach().clone(memory_format=torch.contiguous_format)
