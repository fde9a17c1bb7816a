"""Build exported C, and run it as its user would."""

import io
import math
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from filterbench.bench.compiler.ir.graph import Unsupported
from filterbench.bench.compiler.runtime.toolchain import Toolchain
from filterbench.bench.jobs.exporting import stack

_STRICT = ("-std=c99", "-pedantic", "-Wall", "-Werror", "-O1")
_STATE_SIZE = """\
#include <stdio.h>
#include "{0}.h"
int main(void) {{ return printf("%lu", (unsigned long)sizeof({0}_state)) < 0; }}
"""


class Trial(NamedTuple):
    printed: np.ndarray  # (rows, channels)
    code_bytes: int
    state_bytes: int
    stack_bytes: float  # NaN if the compiler does not report it


def run(toolchain: Toolchain, sources: Mapping[str, str], prefix: str, rows: str) -> Trial:
    with tempfile.TemporaryDirectory(prefix="filterbench-") as name:
        folder = Path(name)
        for file, text in {**sources, "state-size.c": _STATE_SIZE.format(prefix)}.items():
            (folder / file).write_text(text, encoding="ascii")
        flags = *_STRICT, *_stack_flags(toolchain, folder)
        toolchain.run([*flags, "-c", f"{prefix}.c", "-o", "filter.o"], folder)
        example, sizer = (stem + toolchain.program_suffix for stem in ("example", "state-size"))
        linked = "example.c", "filter.o", *toolchain.libraries
        toolchain.run([*_STRICT, *linked, "-o", example], folder)
        toolchain.run(["state-size.c", "-o", sizer], folder)
        done = subprocess.run(folder / example, input=rows, capture_output=True, text=True)
        if done.returncode not in (0, 1):  # 1 is a failed step, which shows as NaN
            raise Unsupported(f"its example ended with status {done.returncode}")
        printed = np.loadtxt(io.StringIO(done.stdout), delimiter=",", ndmin=2)
        state_bytes = int(subprocess.check_output(folder / sizer))
        report, stack_bytes = folder / "filter.su", math.nan
        if report.exists():
            stack_bytes = stack.stack_bytes(sources[f"{prefix}.c"], report.read_text())
        return Trial(printed, _code_bytes(folder / "filter.o"), state_bytes, stack_bytes)


def _stack_flags(toolchain: Toolchain, folder: Path) -> list[str]:
    """Return the flag that reports the stack's use, unless the compiler refuses it."""
    try:
        toolchain.run(["-Werror", stack.FLAG, "-c", "state-size.c"], folder)
    except Unsupported:
        return []
    return [stack.FLAG]


def _code_bytes(built: Path) -> int:
    """Return the size of code and constants, or without binutils that of the whole file."""
    if size := shutil.which("size"):
        listed = subprocess.run([size, built], capture_output=True, text=True).stdout
        if found := re.search(r"^\s*(\d+)", listed, re.M):
            return int(found[1])
    return built.stat().st_size
