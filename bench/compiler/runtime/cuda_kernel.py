"""Build a program for a GPU, and launch it on torch's stream and tensors."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.codegen import cuda_source
from filterbench.bench.compiler.ir.graph import Program, Unsupported, size_of
from filterbench.bench.compiler.passes.schedule import schedule
from filterbench.bench.compiler.runtime import cache, nvrtc

# Beyond this, a thread's arrays lie in slow memory, and there are seldom runs enough to fill a GPU.
# torch spreads the particles themselves over it.
_MOST_BYTES_A_THREAD = 2**15


class CudaKernel:
    """It starts to build when it is made, beside any others. `wait` until it is ready."""

    width = 1

    def __init__(self, program: Program, device: torch.device, exact: bool) -> None:
        if program.is_within_run:
            raise Unsupported("its matrices are too large for one thread of a GPU")
        if (size := _bytes_a_thread(program)) > _MOST_BYTES_A_THREAD:
            raise Unsupported(f"one run holds {size // 1024} kB, too much for one thread of a GPU")
        self._device, source = device, cuda_source.source(program)
        self._constants = source.constants
        if source.by_pointer:
            self._on_device = torch.from_numpy(source.constants).to(device)
            self._constants = np.array([self._on_device.data_ptr()], np.uint64)
        major, minor = torch.cuda.get_device_capability(device)
        flags = nvrtc.options(10 * major + minor, exact)
        self._cubin = cache.in_background(_build, source.text, flags, nvrtc.version())

    def wait(self) -> None:
        self._function = _load(self._cubin.result(), self._device)

    def bind(
        self, tensors: Sequence[Tensor], rows: int, runs: int, first_row: int = 0
    ) -> Callable[[], None]:
        """Return the launch of the kernel on `tensors`, one for each port. It does not wait.

        It is queued on torch's current stream, so it is ordered with torch's own work on them.
        """
        driver, blocks = nvrtc.bindings("driver"), -(-runs // cuda_source.THREADS)
        values = [
            np.array([tensor.data_ptr() for tensor in tensors], np.uint64),
            *(np.array([size], np.int64) for size in (rows, runs, first_row)),
            self._constants,
        ]

        def launch(owned: Any = tensors) -> None:  # which must outlive their pointers
            addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            with torch.cuda.device(self._device):
                stream = driver.CUstream(torch.cuda.current_stream().cuda_stream)
                grid, block = (blocks, 1, 1), (cuda_source.THREADS, 1, 1)
                arguments = *grid, *block, 0, stream, ctypes.addressof(addresses), 0
                nvrtc.checked(driver.cuLaunchKernel(self._function, *arguments))

        return launch


def _build(text: str, flags: list[str], version: str) -> bytes:
    path = cache.entry([text, *flags, version], ".cubin", lambda: nvrtc.build(text, flags).cubin)
    return path.read_bytes()


@functools.cache
def _load(cubin: bytes, device: torch.device) -> Any:
    driver = nvrtc.bindings("driver")
    with torch.cuda.device(device):
        torch.cuda.synchronize()  # which makes torch's context the current one of this thread
        module = nvrtc.checked(driver.cuModuleLoadData(cubin))
        return nvrtc.checked(driver.cuModuleGetFunction(module, b"kernel"))


def _bytes_a_thread(program: Program) -> int:
    arrays = [(port.dtype, port.size) for _, port in program.numbered("state", "next")]
    return sum(size_of(dtype) * size for dtype, size in arrays + schedule(program).buffers)
