"""Build a program for this machine's CPU, and call it on tensors."""

import ctypes
import functools
import mmap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.codegen import cpu_source
from filterbench.bench.compiler.codegen.processor import Processor
from filterbench.bench.compiler.ir.graph import NoCompiler, Program
from filterbench.bench.compiler.passes.interleave import copies_worth_having, interleaved
from filterbench.bench.compiler.runtime import cache
from filterbench.bench.compiler.runtime.toolchain import WITHIN_RUN_FLAGS, Toolchain
from filterbench.bench.core.hardware import processor_name

_MOST_OPERATIONS = 2e9  # in one call, during which Python cannot hear Ctrl-C


class Recipe(NamedTuple):
    text: str
    flags: tuple[str, ...]
    constants: np.ndarray
    width: int


def recipe(
    program: Program, one_run: bool, exact: bool, toolchain: Toolchain, processor: Processor
) -> Recipe:
    """Return the C text of a kernel, and all that building and calling it takes."""
    lanes = 1 if one_run else cpu_source.lanes_of(program, processor)
    program = program if one_run else interleaved(program, copies_worth_having(program))
    text, constants = cpu_source.source(program, lanes, processor)
    flags = (*toolchain.flags(exact), *processor.flags)
    flags += WITHIN_RUN_FLAGS if program.is_within_run else ()
    return Recipe(text, flags, constants, lanes * program.copies)


class CpuKernel:
    """A kernel starts to build when it is made, and `wait` returns once it is ready."""

    def __init__(self, program: Program, one_run: bool, exact: bool) -> None:
        if (toolchain := Toolchain.find()) is None:
            raise NoCompiler(
                "no C compiler was found. Install GCC or Clang, or run: "
                "pip install 'filterbench[compiler]'"
            )
        made = recipe(program, one_run, exact, toolchain, Processor.at_hand())
        self.is_within_run = program.is_within_run
        self.width = made.width
        """The runs that it takes at once, and so the fewest that it can be given."""
        self._constants, self._outputs = made.constants, len(program.numbered("output"))
        self._library = cache.in_background(_load, toolchain, made.text, made.flags)

    def most_operations(self, runs: int) -> float:
        return _MOST_OPERATIONS

    def wait(self) -> None:
        self._library.result()

    def bind(
        self, tensors: Sequence[Tensor], rows: int, runs: int, first_row: int = 0
    ) -> Callable[[], None]:
        """Return the call of the kernel on `tensors`, one for each port. It releases the GIL."""
        function, memory_size = self._library.result()
        _map_pages(tensors[len(tensors) - self._outputs :])
        memory = torch.empty(memory_size, dtype=torch.uint8)
        data = (ctypes.c_void_p * len(tensors))(*(tensor.data_ptr() for tensor in tensors))
        pointers = map(ctypes.c_void_p, (self._constants.ctypes.data, memory.data_ptr()))
        sizes = map(ctypes.c_longlong, (rows, runs, first_row))
        call: Any = functools.partial(function, data, *pointers, *sizes)
        call.owned = self._constants, memory, *tensors  # which must outlive their pointers
        return call


def _map_pages(outputs: Sequence[Tensor]) -> None:
    """Touch each page of `outputs`, so that mapping them does not count as a filter's cost."""
    for output in outputs:
        if output.nbytes > mmap.PAGESIZE:
            output.view(-1)[:: mmap.PAGESIZE // output.element_size()].zero_()


def _load(toolchain: Toolchain, text: str, flags: tuple[str, ...]) -> tuple[Any, int]:
    ingredients = text, *toolchain.command, toolchain.version, *flags, processor_name()
    path = cache.entry(ingredients, toolchain.library_suffix, lambda: toolchain.build(text, flags))
    library = ctypes.CDLL(str(path))
    library.kernel.restype = None
    return library.kernel, ctypes.c_longlong.in_dll(library, "memory_size").value
