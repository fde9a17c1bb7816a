"""What a cost was measured on, and the clocks that measure it."""

import contextlib
import functools
import platform
import re
import sys
import time
from importlib.util import find_spec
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


def gpu_obstacle(device: torch.device, needs_kernels: bool) -> str | None:
    """Say why a GPU that torch has found cannot run a job, or cannot run it as kernels."""
    if device.type != "cuda":
        return None
    if torch.version.hip:
        return "kernels need an NVIDIA card, and this torch is for ROCm" if needs_kernels else None
    major, minor = torch.cuda.get_device_capability(device)
    built_for = [int(re.sub(r"\D", "", name)) for name in torch.cuda.get_arch_list()]
    if 10 * major + minor < min(built_for, default=0):
        return f"the card, sm_{major}{minor}, is older than this build of torch supports"
    if needs_kernels and not has_nvrtc():
        extra = "nvrtc12" if str(torch.version.cuda).startswith("12") else "nvrtc"
        return f"cuda-bindings is not installed. Run: pip install 'filterbench[{extra}]'"
    return None


def has_nvrtc() -> bool:
    return bool(find_spec("cuda") and find_spec("cuda.bindings"))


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
