"""Where and how a job runs: device, precision, threads and compilation."""

import gc
import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import torch

from filterbench.bench.core.cores import available_cores, using_threads
from filterbench.bench.core.hardware import gpu_obstacle
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.numerics.jacobians import without_gradients

log = logging.getLogger(__name__)

CompileMode = bool | Literal["auto"]

_DTYPES = {"float64": torch.float64, "float32": torch.float32}
MAX_THREADS = 1024
_LARGEST_BLOCK_THAT_COUNTS = 31 * 2**20

# Reasoned, not measured: docs/gpu.md gives the reasons.
_RUNS_FOR_A_GPU, _NUMBERS_FOR_A_GPU = 1024, 2**18  # at once; either will do
_WORK_FOR_A_GPU = 5e8  # numbers over all runs and rows, for each core that would share them

# Torch spends about as long on either of these as a kernel takes to build.
_STEPS_OF_A_BUILD, _WORK_OF_A_BUILD = 200, 1e9
_SMALL_PLANT = 10  # states, up to which a row costs torch more to move than to factorise
_WORK_OF_A_NUMBER = 200  # in a filter's footprint, at each step
_KERNELS_OF_A_FILTER = 2  # one for the batch, and one for the latency

placement: ContextVar[Callable[[torch.device], torch.device] | None] = ContextVar(
    "placement", default=None
)
"""Set in a sweep: from the device that a job asks for to the one that it gets."""


def repays_a_kernel(*, steps: float = 0, work: float = 0) -> bool:
    """Return whether torch would take longer over a task than its kernel takes to build.

    `steps` counts the steps that must follow one another, for each of which torch has an overhead.
    `work` roughly counts the arithmetic over all runs and rows.
    """
    return steps >= _STEPS_OF_A_BUILD or work >= _WORK_OF_A_BUILD


def matrix_work(run_steps: int, states: int) -> int:
    """Return the work of factorising a covariance of the state, once for each run and row."""
    return run_steps * max(states, _SMALL_PLANT) ** 3


def is_quick() -> bool:
    """Return whether the user wants small jobs soon, at the price of their figures of cost."""
    return os.environ.get("FILTERBENCH_QUICK", "") not in ("", "0")


class Workload(NamedTuple):
    runs: int
    rows: int
    footprint: int  # the numbers in play for one run, over all filters

    def suits_a_gpu(self, cores: int) -> tuple[bool, str]:
        """Return whether a GPU would be faster than so many `cores`, and the reason in words."""
        size = f"{self.runs:,} run{'s' * (self.runs > 1)} of {self.rows:,} rows"
        if self.runs < _RUNS_FOR_A_GPU and self.runs * self.footprint < _NUMBERS_FOR_A_GPU:
            return False, f"{size} would leave most of a GPU idle"
        if self.runs * self.rows * self.footprint < _WORK_FOR_A_GPU * cores:
            on_cores = f" on {cores} cores" * (cores > 1)
            return False, f"{size} should be over{on_cores} before a GPU has started"
        return True, f"{size} should keep a GPU busy"


@dataclass(frozen=True)
class Runtime:
    device: torch.device
    dtype: torch.dtype
    threads: int
    compile: bool
    optional_gpu: torch.device | None = None  # the one that `device=auto` may take or leave
    device_reason: str = ""
    optional_kernels: bool = False  # whether a small job may do without them

    @classmethod
    def choose(
        cls,
        device: str | torch.device = "auto",
        dtype: str | torch.dtype = "float64",
        threads: int | None = None,
        compile: CompileMode = "auto",
    ) -> Self:
        precision = str(dtype).removeprefix("torch.")
        if precision not in _DTYPES:
            raise unknown_name("dtype", dtype, _DTYPES)
        if not isinstance(compile, bool) and compile != "auto":
            raise unknown_name("compile mode", compile, ("auto", "true", "false"))
        usual = min(torch.get_num_threads(), available_cores())
        count = usual if threads is None else as_count("threads", threads)
        if count > MAX_THREADS:
            raise InputError(f"threads={count} is past the limit of {MAX_THREADS}.")
        found = _device(str(device))
        optional_gpu = found if str(device) == "auto" and found.type != "cpu" else None
        optional_kernels = compile == "auto" and is_quick()
        return cls(
            found, _DTYPES[precision], count, bool(compile), optional_gpu, "", optional_kernels
        )

    def sized_for(self, workload: Workload, subject: str) -> Self:
        """Settle the device, now that the size of the work is known."""
        device, reason = self.device, ""
        if self.optional_gpu is not None:
            suits, reason = workload.suits_a_gpu(self.threads)
            if suits and (obstacle := gpu_obstacle(self.optional_gpu, self.compile)):
                suits, reason = False, obstacle
            device = self.optional_gpu if suits else torch.device("cpu")
        if place := placement.get():
            device = place(device)
        if reason:
            log.info("device=auto took %s for %s: %s.", device, subject, reason)
        return replace(self, device=device, device_reason=reason)

    def eager_if_small(self, workload: Workload) -> Self:
        """Give up optional kernels if torch would finish `workload` before they were built."""
        runs, rows, footprint = workload
        steps, work = rows, runs * rows * footprint * _WORK_OF_A_NUMBER
        repays = repays_a_kernel(
            steps=steps / _KERNELS_OF_A_FILTER, work=work / _KERNELS_OF_A_FILTER
        )
        return replace(self, compile=False) if self.optional_kernels and not repays else self

    @contextmanager
    def active(self) -> Iterator[None]:
        """Set torch up for a job. Blocks of runs share the cores, so an operation gets one."""
        _keep_freed_memory()
        with using_threads(1), without_gradients():
            yield


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, whose half a second slows a compile and spoils a timing."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def _keep_freed_memory() -> None:
    """glibc hands freed memory back to the system, and faulting it in again at every step can
    double a filter's time. It keeps up to twice the largest block that it has seen freed."""
    torch.empty(_LARGEST_BLOCK_THAT_COUNTS, dtype=torch.uint8)


def _device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    match = re.fullmatch(r"cpu|cuda(?::(\d+))?", name)
    if not match:
        raise unknown_name("device", name, ("auto", "cpu", "cuda", "cuda:N"))
    if name != "cpu" and int(match[1] or 0) >= (count := torch.cuda.device_count()):
        raise InputError(
            f"device={name}, but torch finds {count or 'no'} CUDA GPU. Use device=cpu."
        )
    return torch.device(name)
