"""Build CUDA text with NVRTC, which needs no GPU. torch's CUDA build brings it."""

import re
from importlib import import_module
from typing import Any, NamedTuple

from filterbench.bench.compiler.ir.graph import NoCompiler, Unsupported


class Built(NamedTuple):
    image: bytes  # machine code, or PTX that the driver turns into it
    registers: int  # of each thread
    shared_bytes: int  # of each block
    local_bytes: int  # of each thread, on its stack
    spilled_bytes: int


def bindings(name: str) -> Any:
    """Return NVIDIA's module `nvrtc` or `driver`."""
    return import_module(f"cuda.bindings.{name}")


def checked(returned: tuple) -> Any:
    """Return the result of one of NVIDIA's functions, or raise an error for its status."""
    status, *results = returned
    if status:
        raise Unsupported(f"CUDA answered {status.name}")
    return results[0] if len(results) == 1 else results


def version() -> str:
    return "NVRTC {}.{}".format(*checked(bindings("nvrtc").nvrtcVersion()))


def options(architecture: int, exact: bool) -> list[str]:
    """Return NVRTC's flags for a card, whose `architecture` is 80 for sm_80.

    A card that NVRTC does not know gets PTX for the newest earlier one, which its driver builds.
    """
    known = [
        each for each in checked(bindings("nvrtc").nvrtcGetSupportedArchs()) if each <= architecture
    ]
    if not known:
        raise NoCompiler(f"{version()} no longer builds for a card as old as sm_{architecture}")
    return [
        f"--gpu-architecture={'sm' if architecture in known else 'compute'}_{max(known)}",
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
        kinds = "registers", "bytes smem", "bytes (?:cumulative )?stack", "bytes spill stores"
        counts = (max(map(int, re.findall(rf"(\d+) {kind}", log)), default=0) for kind in kinds)
        return Built(fetched("PTX" if "=compute_" in flags[0] else "CUBIN"), *counts)
    finally:
        nvrtc.nvrtcDestroyProgram(program)
