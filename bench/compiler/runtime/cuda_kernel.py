"""Build a program for a GPU, and launch it on torch's stream and tensors."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.codegen import cuda_source, team_source
from filterbench.bench.compiler.ir.graph import NoCompiler, Program, Unsupported
from filterbench.bench.compiler.runtime import cache, nvrtc
from filterbench.bench.core.hardware import gpu_obstacle

# A display's watchdog ends a launch after about two seconds. These should take well under one.
_MOST_OPERATIONS, _MOST_IN_A_THREAD = 5e10, 5e7
_MOST_LOCAL_MEMORY = 0.25  # of what is free. Batches take a half


class CudaKernel:
    """A kernel starts to build when it is made, and `wait` returns once it is ready."""

    width = 1

    def __init__(self, program: Program, device: torch.device, runs: int, exact: bool) -> None:
        """The kernel shares the device out as suits so many `runs`, and can take any number."""
        if obstacle := gpu_obstacle(device, needs_kernels=True):
            raise NoCompiler(obstacle)
        self._device, self._runs, source = device, runs, cuda_source.source(program)
        self._constants, self._team_bytes = source.constants, source.team_bytes
        self._most_blocks, self.is_within_run = (
            team_source.most_blocks(program),
            source.team_bytes > 0,
        )
        self._threads = team_source.THREADS if self.is_within_run else cuda_source.THREADS
        if source.by_pointer:
            self._on_device = torch.from_numpy(source.constants).to(device)
            self._constants = np.array([self._on_device.data_ptr()], np.uint64)
        major, minor = torch.cuda.get_device_capability(device)
        flags = nvrtc.options(10 * major + minor, exact)
        self._image = cache.in_background(_build, source.text, flags, nvrtc.version())

    def wait(self) -> None:
        self._function, self._resident = _load(self._image.result(), self._device, self._threads)
        # It is fixed for the kernel, so that a few runs by themselves add up in the same order.
        self._blocks = min(max(self._resident // self._runs, 1), self._most_blocks)

    def most_operations(self, runs: int) -> float:
        busy = self._blocks * self._threads / 8 if self.is_within_run else 1  # threads of a run
        return min(_MOST_OPERATIONS, _MOST_IN_A_THREAD * busy * runs)

    def bind(
        self, tensors: Sequence[Tensor], rows: int, runs: int, first_row: int = 0
    ) -> Callable[[], None]:
        """Return the launch of the kernel on `tensors`, one for each port. It does not wait.

        It is queued on torch's current stream, so it is ordered with torch's own work on them.
        """
        driver, blocks = nvrtc.bindings("driver"), -(-runs // self._threads)
        numbers, owned = [rows, runs, first_row], list(tensors)
        if self.is_within_run:
            teams = min(runs, self._resident // self._blocks)
            memory = torch.zeros(teams * self._team_bytes, dtype=torch.uint8, device=self._device)
            blocks, numbers = teams * self._blocks, [*numbers, memory.data_ptr(), self._blocks]
            owned.append(memory)
        values = [
            np.array([tensor.data_ptr() for tensor in tensors], np.uint64),
            *(np.array([number], np.uint64) for number in numbers),
            self._constants,
        ]

        def launch(owned: Any = owned) -> None:  # which must outlive their pointers
            addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            with torch.cuda.device(self._device):
                stream = driver.CUstream(torch.cuda.current_stream().cuda_stream)
                shape = blocks, 1, 1, self._threads, 1, 1
                arguments = self._function, *shape, 0, stream, ctypes.addressof(addresses)
                if self._blocks > 1 and self.is_within_run:
                    nvrtc.checked(driver.cuLaunchCooperativeKernel(*arguments))
                else:
                    nvrtc.checked(driver.cuLaunchKernel(*arguments, 0))

        return launch


def _build(text: str, flags: list[str], version: str) -> bytes:
    path = cache.entry([text, *flags, version], ".cubin", lambda: nvrtc.build(text, flags).image)
    return path.read_bytes()


@functools.cache
def _load(image: bytes, device: torch.device, threads: int) -> tuple[Any, int]:
    """Return the kernel, and how many of its blocks the device can run at once."""
    driver, card = nvrtc.bindings("driver"), torch.cuda.get_device_properties(device)
    with torch.cuda.device(device):
        torch.cuda.synchronize()  # which makes torch's context the current one of this thread
        module = nvrtc.checked(driver.cuModuleLoadData(image))
        function = nvrtc.checked(driver.cuModuleGetFunction(module, b"kernel"))
        occupancy = driver.cuOccupancyMaxActiveBlocksPerMultiprocessor(function, threads, 0)
        local = driver.CUfunction_attribute.CU_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES
        local_bytes = nvrtc.checked(driver.cuFuncGetAttribute(local, function))
    # The driver sets local memory aside for every thread that the card can hold.
    reserved = local_bytes * card.multi_processor_count * card.max_threads_per_multi_processor
    if reserved > _MOST_LOCAL_MEMORY * torch.cuda.mem_get_info(device)[0]:
        raise Unsupported(f"its threads' own arrays would take {reserved / 1e9:.1f} GB of the GPU")
    return function, nvrtc.checked(occupancy) * card.multi_processor_count
