"""Compile one step with TorchInductor.

The step is traced by running it, not by reading its bytecode as `torch.compile` does. Any
Python may then surround the physics, and a call has no guards to check.
"""

import functools
import logging
import platform
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest import mock

import torch
from torch import Tensor

from filterbench.bench import blame
from filterbench.bench.engine.graph import has_side_effect, simplify
from filterbench.bench.engine.layout import Layout
from filterbench.bench.engine.reuse import compile_once
from filterbench.bench.engine.runtime import collector_paused

log = logging.getLogger(__name__)

FlatStep = Callable[..., Sequence[Tensor]]

_OPTIONS = {
    "max_fusion_size": 2000,  # keep a whole sample of physics in one loop
    "cpp.max_horizontal_fusion_size": 2000,
    "cpp.enable_tiling_heuristics": False,  # always vectorise
    "unroll_reductions_threshold": 1,  # or a matrix product is recomputed inside the next one
    "cpp.vec_isa_ok": True,  # or torch builds a trial program for each instruction set
    "pattern_matcher": False,
    "joint_graph_constant_folding": False,  # it takes 0 * NaN for 0
}
# At its default limits GCC gives up on a long float64 loop and spills every value to the stack,
# which runs up to five times slower. Integers must wrap, as in torch.
# `march` is the one option that reaches its command line.
_GCC_MARCH = (
    "native -fwrapv --param dse-max-alias-queries-per-store=10000 --param dse-max-object-size=1024"
    " --param sra-max-scalarization-size-Ospeed=512"
)
_CALL_WITHOUT_THE_GIL = (
    "{{ struct Released {{ PyThreadState* state = PyEval_SaveThread();"
    " ~Released() {{ PyEval_RestoreThread(state); }} }} released; kernel({}); }} Py_RETURN_NONE;"
)


@functools.cache
def can_compile(device_type: str) -> bool:
    """Whether the tools are there. If not, say so once."""
    from torch._inductor.cpp_builder import get_cpp_compiler

    try:
        if device_type == "cpu":
            get_cpp_compiler()
    except RuntimeError:
        log.warning("No C++ compiler was found, so everything runs eager, which is slower.")
        return False
    return True


def compile_step(
    label: str, step: FlatStep, example: Sequence[Tensor], fuse_multiply_add: bool = True
) -> FlatStep:
    """Return `step` compiled for tensors laid out like `example`, or `step` if that fails.

    Without `fuse_multiply_add`, plain arithmetic rounds exactly as it does eager.
    """
    try:
        with (
            collector_paused(),
            warnings.catch_warnings(),
            torch.inference_mode(False),
            torch.no_grad(),
        ):
            warnings.filterwarnings("ignore", module=r"torch\.")
            # Distinct copies, since the tracer takes one tensor given twice for one input.
            inputs = [tensor.clone() for tensor in example]
            compiled = _compile(_trace(step, inputs), inputs, fuse_multiply_add)
            compiled(*inputs)
    except torch.OutOfMemoryError:
        raise
    except Exception as error:
        cause = str(error).strip().splitlines() or [""]
        place = f" It stops at {line}." if (line := blame.raised_at(error)) else ""
        log.warning(
            "%s could not be compiled and runs eager.%s %s: %s",
            *(label, place, type(error).__name__, cause[0]),
        )
        return step
    return compiled


class CompiledWhenHot:
    """A function of one nest of tensors, compiled for each layout that it meets often enough."""

    def __init__(self, label: str, function: Callable[[Any], Any], after_calls: int) -> None:
        self._label, self._function, self._after_calls = label, function, after_calls
        self._calls: Counter[Layout] = Counter()
        self._compiled: dict[Layout, tuple[FlatStep, Layout]] = {}

    def __call__(self, nest: Any) -> Any:
        layout = Layout(nest)
        if layout in self._compiled:
            step, result_layout = self._compiled[layout]
            return result_layout.rebuild(step(*Layout.flatten(nest)))
        result = self._function(nest)
        self._calls[layout] += 1
        if self._calls[layout] >= self._after_calls:

            def flat(*tensors: Tensor) -> list[Tensor]:
                return Layout.flatten(self._function(layout.rebuild(tensors)))

            step = compile_step(self._label, flat, Layout.flatten(nest))
            self._compiled[layout] = step, Layout(result)
        return result


def _trace(step: FlatStep, inputs: list[Tensor]) -> torch.fx.GraphModule:
    from torch.fx.experimental.proxy_tensor import make_fx

    # Fake tensors have no values, so code that reads one fails instead of freezing it in.
    trace = functools.partial(make_fx, tracing_mode="fake", _allow_non_fake_inputs=True)
    module = trace(lambda *tensors: step(*tensors))(*inputs)
    if any(has_side_effect(node) for node in module.graph.nodes):
        module = trace(torch.func.functionalize(module))(*inputs)
    return simplify(module)


def _compile(module: torch.fx.GraphModule, inputs: list[Any], fuse_multiply_add: bool) -> FlatStep:
    from torch import _inductor
    from torch._inductor.cpp_builder import is_gcc

    options: dict[str, Any] = dict(_OPTIONS)
    options["cpp.enable_floating_point_contract_flag"] = "fast" if fuse_multiply_add else "off"
    if inputs[0].is_cpu and platform.machine() == "x86_64" and is_gcc():
        options["cpp.march"] = _GCC_MARCH
    known = set(_inductor.list_options())
    with _kernels_release_the_gil():
        return compile_once(module, inputs, {k: v for k, v in options.items() if k in known})


def _kernels_release_the_gil() -> AbstractContextManager:
    """So that lanes can run side by side. On a torch that binds them otherwise, they take turns."""
    from torch._inductor.codecache import CppPythonBindingsCodeCache as Bindings

    if getattr(Bindings, "call_entry_function", None) != "kernel({}); Py_RETURN_NONE;":
        return nullcontext()
    return mock.patch.object(Bindings, "call_entry_function", _CALL_WITHOUT_THE_GIL)
