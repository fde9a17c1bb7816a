"""A GPU for the launch code to talk to: NVIDIA's own bindings over a stand-in driver library.

Its "cubin" is the path of the kernel's CUDA text, built for the host. A launch calls that once for
each thread, with the parameters unpacked as the real driver would.
"""

import contextlib
import ctypes
import functools
import re
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import torch

from filterbench.bench.compiler.runtime import compiled_step, nvrtc
from filterbench.bench.compiler.runtime.cuda_kernel import CudaKernel

STREAM = 0x5EED
_FOLDER = tempfile.TemporaryDirectory()

_DRIVER = """
#include <dlfcn.h>
#include <string.h>
long launches, last_stream;
static int load(void **module, const char *image) {
    return (*module = dlopen(image, RTLD_NOW)) ? 0 : 200;
}
static int find(void **function, void *module, const char *name) {
    return (*function = strcmp(name, "kernel") ? 0 : dlsym(module, "launch")) ? 0 : 500;
}
static int launch(
    void (*function)(unsigned, unsigned, void **),
    unsigned blocks, unsigned blocks_y, unsigned blocks_z,
    unsigned threads, unsigned threads_y, unsigned threads_z, unsigned shared, void *stream,
    void **parameters, void **extra
) {
    if (!blocks || threads > 1024 || blocks_y * blocks_z * threads_y * threads_z != 1 || extra)
        return 1;
    launches++, last_stream = (long)stream;
    function(blocks, threads, parameters);
    return 0;
}
int cuGetProcAddress_v2(const char *name, void **function, int version, long flags, int *status) {
    *function = !strcmp(name, "cuModuleLoadData") ? (void *)load
        : !strcmp(name, "cuModuleGetFunction") ? (void *)find
        : !strcmp(name, "cuLaunchKernel") ? (void *)launch : 0;
    return 0;
}
"""
_BEFORE = """
#include <math.h>
#include <type_traits>
#include <utility>
#define __dmul_rn(a, b) ({ volatile double p = (a) * (b); p; })
#define __fmul_rn(a, b) ({ volatile float p = (a) * (b); p; })
#define __global__
#define __device__
#define __forceinline__ inline
#define __grid_constant__
#define __launch_bounds__(threads, blocks)
static struct { unsigned x; } blockIdx, blockDim, threadIdx;
template <class... T, std::size_t... i>
static void call(void (*kernel)(T...), void **parameters, std::index_sequence<i...>) {
    kernel(*(std::remove_const_t<T> *)parameters[i]...);
}
template <class... T> static void call(void (*kernel)(T...), void **parameters) {
    call(kernel, parameters, std::index_sequence_for<T...>());
}
"""
_AFTER = """
extern "C" void %s(unsigned blocks, unsigned threads, void **parameters) {
    blockDim.x = threads;
    for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++)
        for (threadIdx.x = threads; threadIdx.x--;) call(%s_parts::%s, parameters);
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
    """Each kernel gets a function `launch` or `launch_NAME` of blocks, threads and parameters."""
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
    counters = {name: ctypes.c_long.in_dll(_driver(), name) for name in ("launches", "last_stream")}
    built = functools.cache(lambda text: bytes(for_the_host(text)) + b"\0")
    monkeypatch.setattr(nvrtc, "build", lambda text, flags: nvrtc.Built(built(text), 0, 0))
    monkeypatch.setattr(nvrtc, "version", lambda: _FOLDER.name)
    monkeypatch.setattr(
        compiled_step, "_new_kernel", lambda p, device, _, exact: CudaKernel(p, device, exact)
    )
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (8, 0))
    monkeypatch.setattr(torch.cuda, "device", lambda device: contextlib.nullcontext())
    monkeypatch.setattr(torch.cuda, "synchronize", lambda: None)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda: SimpleNamespace(cuda_stream=STREAM))
    return SimpleNamespace(**counters)
