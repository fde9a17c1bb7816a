"""Build CUDA text with NVRTC, which needs no GPU. torch's CUDA build brings it."""

import re
from importlib import import_module
from typing import Any, NamedTuple

from filterbench.bench.compiler.ir.graph import NoCompiler, Unsupported


class Built(NamedTuple):
    cubin: bytes
    registers: int  # of each thread
    spilled_bytes: int


def bindings(name: str) -> Any:
    """Return NVIDIA's module `nvrtc` or `driver`."""
    try:
        return import_module(f"cuda.bindings.{name}")
    except ImportError:
        raise NoCompiler("NVRTC was not found. Run: pip install 'filterbench[nvrtc]'") from None


def checked(returned: tuple) -> Any:
    """NVIDIA's functions return a status, and then any result."""
    status, *results = returned
    if status:
        raise Unsupported(f"CUDA answered {status.name}")
    return results[0] if len(results) == 1 else results


def version() -> str:
    return "NVRTC {}.{}".format(*checked(bindings("nvrtc").nvrtcVersion()))


def options(architecture: int, exact: bool) -> list[str]:
    """`architecture` is 80 for sm_80. Quotients and roots are correctly rounded by default."""
    return [
        f"--gpu-architecture=sm_{architecture}",
        f"--fmad={str(not exact).lower()}",
        "--ptxas-options=-v",
    ]


def build(text: str, flags: list[str]) -> Built:
    nvrtc = bindings("nvrtc")
    program = checked(nvrtc.nvrtcCreateProgram(text.encode("ascii"), b"kernel.cu", 0, [], []))

    def fetched(what: str) -> bytes:
        content = bytearray(checked(getattr(nvrtc, f"nvrtcGet{what}Size")(program)))
        checked(getattr(nvrtc, f"nvrtcGet{what}")(program, content))
        return bytes(content)

    try:
        (status,) = nvrtc.nvrtcCompileProgram(program, len(flags), [f.encode() for f in flags])
        log = fetched("ProgramLog").decode(errors="replace")
        if status:
            cause = next((line for line in log.splitlines() if "error" in line), status.name)
            raise Unsupported(f"NVRTC could not build it: {cause[:200]}")
        counts = (re.findall(rf"(\d+) {what}", log) for what in ("registers", "bytes spill stores"))
        return Built(fetched("CUBIN"), *(max(map(int, found), default=0) for found in counts))
    finally:
        nvrtc.nvrtcDestroyProgram(program)
