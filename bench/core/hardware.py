"""What a cost was measured on, and the clocks that measure it."""

import contextlib
import functools
import platform
import re
import sys
import time
from pathlib import Path

import torch


@functools.cache
def processor_name() -> str:
    with contextlib.suppress(OSError):
        first = Path("/proc/cpuinfo").read_text(errors="replace").partition("\n\n")[0]
        facts = dict(re.findall(r"^(.*?)\s*: (.*)$", first, re.M))
        if "model name" in facts:
            # A virtual machine's name is often the same for every generation.
            model = f" (family {facts['cpu family']}, model {facts['model']})" * ("model" in facts)
            return facts["model name"] + model
    return platform.processor() or platform.machine()


def device_name(device: torch.device) -> str:
    if device.type == "cuda":
        return torch.cuda.get_device_name(device)
    return f"{processor_name()}, {torch.backends.cpu.get_cpu_capability()}"


def free_memory(device: torch.device) -> int:
    """The bytes that a GPU can still give, with those that torch holds and does not use."""
    spare = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + spare


def clock(device: torch.device) -> float:
    """Return this thread's seconds of work, or on a GPU the time once its queue is empty."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    # Windows counts a thread's time in steps of 16 ms.
    is_fine = device.type == "cpu" and sys.platform != "win32"
    return time.thread_time() if is_fine else time.perf_counter()


def seconds_waited() -> float:
    """Return how long this thread has waited for a free core. Only Linux tells."""
    try:
        return int(Path("/proc/thread-self/schedstat").read_bytes().split()[1]) * 1e-9
    except (OSError, IndexError, ValueError):
        return 0.0
