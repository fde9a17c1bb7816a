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
_FLAGS = ("-O1", "-std=gnu99", "-fno-math-errno", "-shared", "-w")
# Loops over a matrix are vectorised where the code asks for it. This links no OpenMP library.
WITHIN_RUN_FLAGS = ("-fopenmp-simd", "-fno-trapping-math")
# GCC fuses a product and a sum only among its costly passes. It would also move each expression to
# where it is used, and so undo the order in which independent work takes turns.
_GCC_FLAGS = ("-fexpensive-optimizations", "-fno-tree-ter", "-pipe")
# MinGW spills AVX registers with moves that need more alignment than its stack has.
_GCC_FLAGS_BY_SYSTEM = {"linux": ("-fno-plt",), "win32": ("-Wa,-muse-unaligned-vector-move",)}


@dataclass(frozen=True)
class Toolchain:
    command: tuple[str, ...]
    version: str
    system: str = sys.platform  # that it builds for

    @staticmethod
    def find() -> "Toolchain | None":
        """Return the compiler that `CC` names, or else cc, gcc, clang or that of the extra."""
        return _find(os.environ.get("CC"))

    def flags(self, exact: bool) -> tuple[str, ...]:
        """Return the flags. With `exact`, a product is rounded before it is added, as in torch."""
        flags: tuple[str, ...] = (*_FLAGS, f"-ffp-contract={'off' if exact else 'fast'}")
        if "clang" not in self.version:
            flags += (*_GCC_FLAGS, *_GCC_FLAGS_BY_SYSTEM.get(self.system, ()))
        return flags if self._is_for_windows else (*flags, "-fPIC")

    @property
    def library_suffix(self) -> str:
        return ".dll" if self._is_for_windows else ".so"

    @property
    def program_suffix(self) -> str:
        return ".exe" if self._is_for_windows else ""

    @property
    def libraries(self) -> tuple[str, ...]:
        """Return the flags that link the maths functions, which Windows has in its C library."""
        return () if self._is_for_windows else ("-lm",)

    @property
    def _is_for_windows(self) -> bool:
        return self.system == "win32"

    def build(self, source: str, flags: Sequence[str]) -> bytes:
        """Return a shared library."""
        with tempfile.TemporaryDirectory(prefix="filterbench-") as folder:
            Path(folder, "kernel.c").write_text(source, encoding="ascii")
            library = Path(folder, f"kernel{self.library_suffix}")
            self.run([*flags, "kernel.c", "-o", library.name, *self.libraries], Path(folder))
            return library.read_bytes()

    def run(self, arguments: Sequence[str], folder: Path) -> None:
        command = [*self.command, *arguments]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            lines = done.stderr.splitlines() or [f"status {done.returncode}"]
            cause = next((line for line in lines if "error" in line), lines[0])
            raise Unsupported(f"{Path(self.command[0]).name} could not build it: {cause[:200]}")


def split_command(text: str, system: str = sys.platform) -> list[str]:
    """Return the words of a command such as `CC`, or its one word if that is a program's path."""
    if shutil.which(text):
        return [text]
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if system == "win32":
        words.escape, words.quotes = "", '"'
    return list(words)


@functools.cache
def _find(named: str | None) -> Toolchain | None:
    commands = [split_command(named)] if named else [["cc"], ["gcc"], ["clang"]]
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
