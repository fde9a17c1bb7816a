"""Find a C compiler, and build a shared library with it."""

import functools
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from filterbench.bench.compiler.ir.graph import Unsupported

# The graph is already simplified, so higher levels only take longer. There is no -ffast-math: NaN
# marks gaps and failed runs.
_FLAGS = ("-O1", "-std=gnu99", "-fno-math-errno", "-fPIC", "-shared", "-w")
# Loops over a matrix are vectorised where the code asks for it. This links no OpenMP library.
WITHIN_RUN_FLAGS = ("-fopenmp-simd", "-fno-trapping-math")
# GCC fuses a product and a sum only among its costly passes. It would also move each expression to
# where it is used, and so undo the order in which independent work takes turns.
_GCC_FLAGS = ("-fexpensive-optimizations", "-fno-tree-ter", "-fno-plt", "-pipe")


@dataclass(frozen=True)
class Toolchain:
    command: tuple[str, ...]
    version: str

    @staticmethod
    def find() -> "Toolchain | None":
        """The compiler that `CC` names, or else the first of cc, gcc, clang and the extra's."""
        return _find(os.environ.get("CC"))

    def flags(self, exact: bool) -> tuple[str, ...]:
        """With `exact`, a product is rounded before it is added, as it is in torch."""
        own = () if "clang" in self.version else _GCC_FLAGS
        return (*_FLAGS, *own, f"-ffp-contract={'off' if exact else 'fast'}")

    def build(self, source: str, flags: Sequence[str]) -> bytes:
        """Return a shared library."""
        with tempfile.TemporaryDirectory(prefix="filterbench-") as folder:
            Path(folder, "kernel.c").write_text(source, encoding="ascii")
            self.run([*flags, "kernel.c", "-o", "kernel.so", "-lm"], Path(folder))
            return Path(folder, "kernel.so").read_bytes()

    def run(self, arguments: Sequence[str], folder: Path) -> None:
        command = [*self.command, *arguments]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            lines = done.stderr.splitlines() or [f"status {done.returncode}"]
            cause = next((line for line in lines if "error" in line), lines[0])
            raise Unsupported(f"{Path(self.command[0]).name} could not build it: {cause[:200]}")


@functools.cache
def _find(named: str | None) -> Toolchain | None:
    commands = [shlex.split(named)] if named else [["cc"], ["gcc"], ["clang"]]
    if not named and importlib.util.find_spec("ziglang"):
        commands.append([sys.executable, "-m", "ziglang", "cc"])
    for program, *options in filter(None, commands):
        if path := shutil.which(program):
            command = (str(Path(path).absolute()), *options)
            asked = subprocess.run(
                [*command, "--version"], capture_output=True, text=True, errors="replace"
            )
            if asked.returncode == 0:
                return Toolchain(command, asked.stdout)
    return None
