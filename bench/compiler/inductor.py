"""From a traced graph to machine code. All that leans on TorchInductor's insides is here."""

import platform
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest import mock

import torch
from torch import Tensor
from torch.fx import GraphModule

FlatStep = Callable[..., Sequence[Tensor]]

_OPTIONS = {
    "max_fusion_size": 2000,  # keep a whole sample of physics in one loop
    "cpp.max_horizontal_fusion_size": 2000,
    "cpp.enable_tiling_heuristics": False,  # always vectorise
    "unroll_reductions_threshold": 1,  # or a matrix product is recomputed inside the next one
    "cpp.vec_isa_ok": True,  # or torch builds a trial program for each instruction set
    "cpp.enable_floating_point_contract_flag": "off",  # so that arithmetic rounds as it does eager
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


def has_cpp_compiler() -> bool:
    from torch._inductor.cpp_builder import get_cpp_compiler

    try:
        get_cpp_compiler()
    except RuntimeError:
        return False
    return True


def compile_graph(module: GraphModule, arguments: list[Any]) -> FlatStep:
    from torch import _guards, _inductor
    from torch._subclasses import FakeTensorMode
    from torch.fx.experimental.symbolic_shapes import ShapeEnv

    options = _options(arguments[0].device)
    # Without a shape environment, Inductor passes its cache by.
    mode = FakeTensorMode(shape_env=ShapeEnv(), allow_non_fake_inputs=True, static_shapes=True)
    with _guards.tracing(_guards.TracingContext(mode)), _kernels_release_the_gil():
        compiled = _inductor.compile(GraphModule(module, module.graph), arguments, options)
    return _unwrapped(compiled, arguments)


def _options(device: torch.device) -> dict[str, Any]:
    from torch._inductor import list_options
    from torch._inductor.cpp_builder import is_gcc

    options: dict[str, Any] = dict(_OPTIONS)
    if device.type == "cpu" and platform.machine() == "x86_64" and is_gcc():
        options["cpp.march"] = _GCC_MARCH
    known = set(list_options())
    return {name: value for name, value in options.items() if name in known}


def _kernels_release_the_gil() -> AbstractContextManager:
    """So that lanes can run side by side. On a torch that binds them otherwise, they take turns."""
    from torch._inductor.codecache import CppPythonBindingsCodeCache as Bindings

    if getattr(Bindings, "call_entry_function", None) != "kernel({}); Py_RETURN_NONE;":
        return nullcontext()
    return mock.patch.object(Bindings, "call_entry_function", _CALL_WITHOUT_THE_GIL)


def _unwrapped(compiled: FlatStep, arguments: Sequence[Tensor]) -> FlatStep:
    """Return the generated code itself, if a trial call shows that its wrappers change nothing.

    They serve autograd and profiling, and hold the GIL for long enough to make lanes queue.
    """
    from torch._inductor.output_code import CompiledFxGraph

    calls = []

    def watched(graph: Any, inputs: list[Tensor]) -> Sequence[Tensor]:
        given, outputs = _identities(inputs), graph.current_callable(inputs)
        calls.append((graph.current_callable, given, outputs))
        return outputs

    with mock.patch.object(CompiledFxGraph, "__call__", watched):
        results = compiled(*arguments)
    if len(calls) != 1:
        return compiled
    bare, given, outputs = calls[0]
    if given != _identities(arguments) or _identities(outputs) != _identities(results):
        return compiled
    return lambda *tensors: bare(list(tensors))


def _identities(values: Sequence[Any]) -> list[Any]:
    return [isinstance(v, Tensor) and (v.data_ptr(), v.shape, v.stride()) for v in values]
