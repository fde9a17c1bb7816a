"""Say what a kernel may use on a processor: how wide its vectors are, and functions of them."""

import ctypes
import functools
import platform
from dataclasses import dataclass

import torch

from filterbench.bench.compiler.codegen.dialects import library_name, vector_name
from filterbench.bench.compiler.ir.graph import DType, size_of
from filterbench.bench.compiler.ir.operations import OPERATIONS

_AVX2 = ("-mavx2", "-mfma")
_AVX512 = (*_AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw")
INSTRUCTION_SETS = {"AVX512": (64, _AVX512), "AVX2": (32, _AVX2)}
_ROUNDINGS = {"rint": 8, "floor": 9, "ceil": 10, "trunc": 11}
_VECTOR_ABI = {16: "b", 32: "d", 64: "e"}  # x86's, by the bytes in a vector


@dataclass(frozen=True)
class Processor:
    vector_bytes: int = 16
    flags: tuple[str, ...] = ()
    has_libmvec: bool = False

    @staticmethod
    @functools.cache
    def at_hand() -> "Processor":
        """Return the processor as torch sees it, so that `ATEN_CPU_CAPABILITY` holds for both."""
        has_libmvec = platform.machine() == "x86_64" and _libmvec() is not None
        capability = torch.backends.cpu.get_cpu_capability()
        width, flags = INSTRUCTION_SETS.get(capability, (16, ()))
        return Processor(width, flags, has_libmvec)

    def function(self, op: str, dtype: DType, lanes: int) -> str:
        """Return C that defines `op` on a whole vector, or nothing if it must go lane by lane."""
        name, width = vector_name(op, dtype), lanes * size_of(dtype)
        if self.flags and OPERATIONS[op].is_instruction:
            # Not through immintrin.h, which takes longer to read than most kernels take to build.
            kind = "pd" if dtype == "f64" else "ps"
            rounding = "vrndscale" if self.flags == _AVX512 else "vround"
            code = f"vsqrt{kind}" if op == "sqrt" else f"{rounding}{kind} ${_ROUNDINGS[op]},"
            return (
                f"static inline {dtype} {name}({dtype} a) "
                f'{{ {dtype} b; __asm__("{code} %1, %0" : "=v"(b) : "v"(a)); return b; }}'
            )
        count = OPERATIONS[op].arity or 1
        symbol = f"_ZGV{_VECTOR_ABI.get(width)}N{lanes}{'v' * count}_{library_name(op, dtype)}"
        if self.has_libmvec and hasattr(_libmvec(), symbol):
            parameters = ", ".join([dtype] * count)
            return f'{dtype} {name}({parameters}) __asm__("{symbol}") __attribute__((const));'
        return ""


@functools.cache
def _libmvec() -> ctypes.CDLL | None:
    """Load glibc's vector functions for the whole process, so that they need no linking."""
    try:
        return ctypes.CDLL("libmvec.so.1", ctypes.RTLD_GLOBAL)
    except OSError:
        return None
