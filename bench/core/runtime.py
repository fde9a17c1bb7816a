"""Where and how a job runs: device, precision, threads and compilation."""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, Self

import torch

from filterbench.bench.core.cores import using_threads
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError, unknown_name

CompileMode = bool | Literal["auto"]

_DTYPES = {"float64": torch.float64, "float32": torch.float32}
MAX_THREADS = 1024
_LARGEST_BLOCK_THAT_COUNTS = 31 * 2**20


@dataclass(frozen=True)
class Runtime:
    device: torch.device
    dtype: torch.dtype
    threads: int
    compile: bool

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
        count = torch.get_num_threads() if threads is None else as_count("threads", threads)
        if count > MAX_THREADS:
            raise InputError(f"threads={count} is past the limit of {MAX_THREADS}.")
        return cls(_device(str(device)), _DTYPES[precision], count, bool(compile))

    @contextmanager
    def active(self) -> Iterator[None]:
        """Cores are shared out by blocks of runs, so each operation of torch's gets one."""
        _keep_freed_memory()
        with using_threads(1), torch.inference_mode():
            yield


@contextmanager
def collector_paused() -> Iterator[None]:
    """A search for cycles takes up to half a second, which slows a compile and spoils a timing."""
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
