"""A GPU for the launch code to talk to: NVIDIA's own bindings over a stand-in driver library.

Its "cubin" is the path of the kernel's CUDA text, built for the host. Each thread of a launch is a
fibre, which runs until it must wait at a barrier or a shuffle. So one thread gets as far ahead of
the others as CUDA allows, and a missing barrier shows. The variable EMULATED_ORDER says in which
order they take turns: forward, reverse or shuffled.
"""

import contextlib
import ctypes
import functools
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from filterbench.bench.compiler.runtime import compiled_step, nvrtc
from filterbench.bench.compiler.runtime.cuda_kernel import CudaKernel

STREAM, PROCESSORS = 0x5EED, 6
_FOLDER = tempfile.TemporaryDirectory()

_DRIVER = """
#include <dlfcn.h>
#include <string.h>
long launches, last_stream, last_blocks, local_bytes;
typedef void (*Kernel)(unsigned, unsigned, void **, int);
static int load(void **module, const char *image) {
    return (*module = dlopen(image, RTLD_NOW)) ? 0 : 200;
}
static int find(void **function, void *module, const char *name) {
    return (*function = strcmp(name, "kernel") ? 0 : dlsym(module, "launch")) ? 0 : 500;
}
#define SHAPE unsigned blocks, unsigned blocks_y, unsigned blocks_z, \\
    unsigned threads, unsigned threads_y, unsigned threads_z, unsigned shared, void *stream
#define CHECK if (!blocks || threads > 1024 || blocks_y * blocks_z * threads_y * threads_z != 1) \\
    return 1; launches++, last_stream = (long)stream, last_blocks = blocks;
static int launch(Kernel function, SHAPE, void **parameters, void **extra) {
    CHECK
    return function(blocks, threads, parameters, 0), 0;
}
static int launch_together(Kernel function, SHAPE, void **parameters) {
    CHECK
    return blocks > PROCESSORS ? 720 : (function(blocks, threads, parameters, 1), 0);
}
static int occupancy(int *blocks) { return *blocks = 1, 0; }
static int attribute(int *value) { return *value = local_bytes, 0; }
int cuGetProcAddress_v2(const char *name, void **function, int version, long flags, int *status) {
    *function = !strcmp(name, "cuModuleLoadData") ? (void *)load
        : !strcmp(name, "cuModuleGetFunction") ? (void *)find
        : !strcmp(name, "cuOccupancyMaxActiveBlocksPerMultiprocessor") ? (void *)occupancy
        : !strcmp(name, "cuFuncGetAttribute") ? (void *)attribute
        : !strcmp(name, "cuLaunchCooperativeKernel") ? (void *)launch_together
        : !strcmp(name, "cuLaunchKernel") ? (void *)launch : 0;
    return 0;
}
""".replace("PROCESSORS", str(PROCESSORS))
_BEFORE = Path(__file__).with_suffix(".hpp").read_text(encoding="ascii")
_AFTER = """
extern "C" void %s(unsigned blocks, unsigned threads, void **parameters, int together) {
    run_grid(blocks, threads, together, [=] { call(%s_parts::%s, parameters); });
}
"""


def _library(command, text):
    path = Path(
        tempfile.mkdtemp(dir=_FOLDER.name), "libcuda.so.1" if "cc" in command else "kernel.so"
    )
    subprocess.run(
        [*command, "-shared", "-fPIC", "-", "-o", path], input=text, text=True, check=True
    )
    return path


def for_the_host(text):
    """Each kernel gets a function `launch` or `launch_NAME` of blocks, threads, parameters and
    whether the launch is cooperative."""
    names = re.findall(r"namespace (\w+)_parts", text)
    launchers = [_AFTER % ("launch" if n == "kernel" else f"launch_{n}", n, n) for n in names]
    return _library(["g++", "-xc++"], "\n".join([_BEFORE, text, *launchers]))


@functools.cache
def _driver():
    """The bindings ask for libcuda.so.1 by name, and find this one already loaded."""
    return ctypes.CDLL(
        _library(["cc", "-xc", "-Wl,-soname,libcuda.so.1"], _DRIVER), ctypes.RTLD_GLOBAL
    )


def install(monkeypatch):
    """Send every kernel through the CUDA path, on CPU tensors. Return the driver's counters."""
    if torch.cuda.is_available() or not shutil.which("g++"):
        pytest.skip("needs g++, and a process that has not loaded the real driver")
    names = "launches", "last_stream", "last_blocks", "local_bytes"
    counters = {name: ctypes.c_long.in_dll(_driver(), name) for name in names}
    built = functools.cache(lambda text: bytes(for_the_host(text)) + b"\0")
    monkeypatch.setattr(nvrtc, "build", lambda text, flags: nvrtc.Built(built(text), 0, 0, 0, 0))
    monkeypatch.setattr(nvrtc, "version", lambda: _FOLDER.name)
    monkeypatch.setattr(
        compiled_step,
        "_new_kernel",
        lambda p, device, runs, _, exact: CudaKernel(p, device, runs, exact),
    )
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (8, 0))
    card = SimpleNamespace(multi_processor_count=PROCESSORS, max_threads_per_multi_processor=2048)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda device: card)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (2**30, 2**30))
    monkeypatch.setattr(torch.cuda, "device", lambda device: contextlib.nullcontext())
    monkeypatch.setattr(torch.cuda, "synchronize", lambda: None)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda: SimpleNamespace(cuda_stream=STREAM))
    return SimpleNamespace(**counters)


class Counting(TorchDispatchMode):
    """On a GPU, each operation but a view is a launch, and each of `TRANSFERS` a wait."""

    TRANSFERS = ("item", "_local_scalar_dense", "is_nonzero", "lift_fresh")
    launches = transfers = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        self.launches += not operation.is_view
        self.transfers += operation.overloadpacket.__name__ in self.TRANSFERS
        return operation(*args, **kwargs or {})
