"""Run a step once, on one run's tensors, and record what it does as a `Program`.

The step is traced by running it, so any Python may surround the physics. What it may not do is
look at a signal's value, since the kernel would then hold that one value for good.
"""

import enum
import functools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.compiler.ir.graph import (
    HasLargeMatrices,
    Port,
    Program,
    TooLarge,
    Unsupported,
)
from filterbench.bench.compiler.ir.simplify import Builder
from filterbench.bench.compiler.passes.rounding import before_branch_cuts
from filterbench.bench.compiler.trace.array_shadows import ArrayShadows
from filterbench.bench.compiler.trace.callers import caller
from filterbench.bench.compiler.trace.composites import COMPOSITES
from filterbench.bench.compiler.trace.interception import (
    Interceptor,
    Operation,
    untraced,
    watching_reads,
)
from filterbench.bench.compiler.trace.lowering import Lowering
from filterbench.bench.compiler.trace.matrix_lowering import MatrixLowering
from filterbench.bench.compiler.trace.repeats import as_loop
from filterbench.bench.compiler.trace.shadows import ALWAYS_A_LOOP, Shadows, dtype_of, own_copy
from filterbench.bench.compiler.trace.subroutines import FunctionShadows, Subroutine, first_point
from filterbench.plants.numerics import loops, pytrees
from filterbench.plants.numerics.channels import stack
from filterbench.plants.numerics.loops import LARGE, Tensors

_FLAT_LIMIT = 6_000  # expressions, up to which straight-line code is quick to build and the fastest
_LIMIT = 60_000
_MOST_STATEMENTS = 25_000  # a C compiler's time grows faster than the code
_WORTH_A_LOOP = 10  # elements of an axis


class Form(enum.Enum):
    """A step's code takes one of these forms. In the first two, a vector's lanes hold runs."""

    FLAT = enum.auto()  # straight-line code on lone numbers
    LOOPS = enum.auto()  # the same, with loops over particles, sigma points and substeps
    WITHIN_RUN = enum.auto()  # one run at a time, with whole matrices as nodes


def trace(step: Callable, state: Any, row: Any, shared: Sequence[bool]) -> tuple[Program, Any]:
    """Return the program, and the step's outputs as they came. `shared` marks, for each tensor of
    `row`, whether it is the same in every run. Tensors have a run axis of one, or no axis at all.
    """

    def attempt(form: Form) -> tuple[Program, Any]:
        limit = _FLAT_LIMIT if form is Form.FLAT else _LIMIT
        build = Builder(limit)
        traced = Tracer(build, form).trace(step, state, row, shared)
        if build.without_zeros.isdisjoint(before_branch_cuts(traced[0].all_nodes())):
            return traced
        return Tracer(Builder(limit, keeps_zeros=True), form).trace(step, state, row, shared)

    has_matrix = any(
        sum(size > LARGE for size in tensor.shape) > 1 for tensor in pytrees.tensors((state, row))
    )
    form = Form.WITHIN_RUN if has_matrix else Form.FLAT
    while True:
        try:
            program, outputs = attempt(form)
            break
        except TooLarge as error:
            needs_matrices = isinstance(error, HasLargeMatrices)
            if form is Form.WITHIN_RUN or (form is Form.LOOPS and not needs_matrices):
                raise
            form = Form.WITHIN_RUN if needs_matrices else Form.LOOPS
    if sum(node.op != "constant" for node in program.nodes) > _MOST_STATEMENTS:
        raise TooLarge(f"its step has more than {_MOST_STATEMENTS:,} expressions")
    return program, outputs


class Tracer:
    def __init__(self, build: Builder, form: Form) -> None:
        self._form = form
        self._line: Hashable = None  # of the source, that asked for the present operation
        if form is Form.WITHIN_RUN:
            self._lowering: Lowering = MatrixLowering(ArrayShadows(build), lambda: self._line)
        else:
            shadows = Shadows(build, _WORTH_A_LOOP if form is Form.LOOPS else ALWAYS_A_LOOP)
            self._lowering = Lowering(shadows, lambda: self._line)
        self._interceptor = Interceptor(self._handle)
        self._loops = self._depth = 0
        self._is_lowering = self._has_large_plant = False

    @property
    def _shadows(self) -> Shadows:
        return self._lowering.shadows

    @property
    def _build(self) -> Builder:
        return self._shadows.builder

    def trace(
        self, step: Callable, state: Any, row: Any, shared: Sequence[bool]
    ) -> tuple[Program, Any]:
        token = loops.tracer.set(self)
        try:
            with torch.inference_mode(False), torch.no_grad():
                state, row = pytrees.map_tensors(own_copy, (state, row))
                return self._trace(step, state, row, shared)
        except TooLarge as error:
            raise HasLargeMatrices(*error.args) if self._has_large_plant else error from None
        finally:
            loops.tracer.reset(token)

    def _trace(
        self, step: Callable, state: Any, row: Any, shared: Sequence[bool]
    ) -> tuple[Program, Any]:
        shadows, ports, stores = self._shadows, list[Port](), []

        def add_port(kind: Any, tensor: Tensor) -> int:
            ports.append(Port(kind, dtype_of(tensor.dtype), tuple(tensor.shape[:-1])))
            return len(ports) - 1

        kinds = ["state"] * len(pytrees.tensors(state))
        kinds += ["shared" if is_shared else "signal" for is_shared in shared]
        for kind, tensor in zip(kinds, pytrees.tensors((state, row)), strict=True):
            shadows.port(add_port(kind, tensor), tensor)
        with watching_reads(self._on_read), self._interceptor:
            state, outputs = step(state, row)
        for kind, pytree in (("next", state), ("output", outputs)):
            for tensor in pytrees.tensors(pytree):
                stores += shadows.store(add_port(kind, tensor), shadows.unless_failed(tensor))
        program = Program.of(ports, stores)
        return program._replace(is_within_run=self._form is Form.WITHIN_RUN), outputs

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
        is_whole = self._lowering.takes_whole(name, args)
        if is_whole and all(map(shadows.is_known, pytrees.tensors(args))):
            return operation.run(*args, **options)  # whose result is then a setting too
        with self._interceptor:
            for define in () if is_whole else (COMPOSITES.get(name), operation.decompose):
                if define and (result := define(*args, **options)) is not NotImplemented:
                    return result
        if operation.is_view:
            return operation.run(*args, **options)
        if rule := self._lowering.rule(name):
            result = operation.run(*args, **options)
            codes = pytrees.leaves(rule(result, *args, **options))
            for tensor, own in zip(pytrees.tensors(result), codes, strict=True):
                shadows.write(tensor, own)
            return result
        if all(map(shadows.is_known, pytrees.tensors((args, options)))):
            return operation.run(*args, **options)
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
        if self._form is not Form.LOOPS or self._depth or signal.shape[axis] < 3:
            return signal
        shadows, axis = self._shadows, axis % signal.ndim
        if not signal.numel():
            return signal
        lines = shadows.nodes(shadows.read(signal), axis)
        return shadows.tensor_for(signal, shadows.along(lines, signal.shape, axis))

    def repeat(
        self,
        advance: Callable[..., Tensors],
        state: Tensors,
        count: int,
        is_pending: Callable[..., Tensor] | None,
    ) -> Tensors:
        build, earlier = self._build, list(self._build.faults)
        first = advance(*state) if count else state
        is_in_function = isinstance(self._shadows, FunctionShadows)
        wants_a_loop = is_pending or self._form is Form.LOOPS or is_in_function
        if count > 1 and wants_a_loop and not isinstance(self._shadows, ArrayShadows):
            with_first, build.faults, self._loops = build.faults, [], self._loops + 1
            try:
                with self._inside(self._lowering):
                    last = as_loop(
                        self._shadows, self._loops, advance, state, first, count, is_pending
                    )
                build.faults += earlier
                return last
            except TooLarge:
                raise
            except Unsupported:  # unrolled, the elements of an axis may mix
                build.faults = with_first
        for passes_left in reversed(range(count - 1)):
            before, first = len(build.nodes), advance(*first)
            if self._form is Form.WITHIN_RUN:  # whose passes are slow to trace
                build.check_room(passes_left * (len(build.nodes) - before))
        return first

    def pointwise(self, function: Callable[..., Any]) -> Callable[..., Any]:
        traced: dict[Hashable, Subroutine | None] = {}
        return functools.partial(self._call, function, traced)

    def _call(
        self,
        function: Callable[..., Any],
        traced: dict[Hashable, Subroutine | None],
        x: Tensor,
        *others: Tensor,
    ) -> Any:
        """Call `function` as a subroutine, or where that cannot be done, trace it in place."""
        if len(x) <= LARGE or torch.is_grad_enabled():
            return function(x, *others)
        self._has_large_plant, shadows, points = True, self._shadows, x.shape[1:-1]
        if math.prod(points) > 1 and not isinstance(shadows, ArrayShadows):
            if isinstance(shadows, FunctionShadows):
                return function(x, *others)
            raise HasLargeMatrices("it takes several points through a large plant")
        if (key := (shadows, x.ndim, *(other.shape for other in others))) not in traced:
            traced[key] = self._subroutine(function, [first_point(a, points) for a in (x, *others)])
        if (subroutine := traced[key]) is None:
            return function(x, *others)
        return subroutine.call(shadows, (x, *others))

    def _subroutine(self, function: Callable[..., Any], given: list[Tensor]) -> Subroutine | None:
        shadows = FunctionShadows(
            self._build.nested(_LIMIT), self._shadows, dtype_of(given[0].dtype)
        )
        with untraced():
            arguments = list(map(own_copy, given))
        try:
            with self._inside(Lowering(shadows, lambda: self._line)):
                shadows.take_arguments(arguments)
                result = stack(function(*arguments), arguments[0][0])
        except (Unsupported, RuntimeError):  # in place it may fare better, or else show the cause
            return None
        # It has other shapes if it reads a tensor that differs from point to point.
        is_one_point = result.shape[1 - given[0].ndim :] == given[0].shape[1:]
        return shadows.subroutine(result) if is_one_point else None

    @contextmanager
    def _inside(self, lowering: Lowering) -> Iterator[None]:
        """Trace the body of a loop or a function."""
        outside, self._lowering, self._depth = self._lowering, lowering, self._depth + 1
        try:
            yield
        finally:
            self._lowering, self._depth = outside, self._depth - 1
