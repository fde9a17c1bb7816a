"""Compile one step with TorchInductor.

The step is traced by running it, not by reading its bytecode as `torch.compile` does. Any
Python may then surround the physics, and a call has no guards to check.
"""

import functools
import logging
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.compiler.graph import has_side_effect, simplify
from filterbench.bench.compiler.inductor import FlatStep, has_cpp_compiler
from filterbench.bench.compiler.layout import Layout
from filterbench.bench.compiler.reuse import compile_once
from filterbench.bench.core import user_traceback
from filterbench.bench.core.runtime import collector_paused

log = logging.getLogger(__name__)


@functools.cache
def can_compile(device_type: str) -> bool:
    """Whether the tools are there. If not, say so once."""
    if device_type == "cpu" and not has_cpp_compiler():
        log.warning("No C++ compiler was found, so everything runs eager, which is slower.")
        return False
    return True


def compile_step(label: str, step: FlatStep, example: Sequence[Tensor]) -> FlatStep:
    """Return `step` compiled for tensors laid out like `example`, or `step` if that fails."""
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
            compiled = compile_once(_trace(step, inputs), inputs)
    except torch.OutOfMemoryError:
        raise
    except Exception as error:
        cause = str(error).strip().splitlines() or [""]
        place = f" It stops at {line}." if (line := user_traceback.raised_at(error)) else ""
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
