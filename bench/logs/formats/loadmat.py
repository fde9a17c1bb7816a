"""This module runs SciPy's MATLAB reader in its own process, since a damaged file can crash it."""

import contextlib
import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

_MOST_MEMORY = 2**32  # the limit of a log's size, with room for SciPy's copies


def load_variables(path: Path) -> dict[str, Any]:
    command = [sys.executable, "-P", "-W", "ignore", __file__]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each would reserve memory
    with path.open("rb") as file:
        child = subprocess.run(command, stdin=file, capture_output=True, env=one_thread)
    if child.returncode:
        complaint = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(complaint or "the MATLAB file is damaged.")
    return pickle.loads(child.stdout)  # written below, and no part of the file


if __name__ == "__main__":
    from scipy.io import loadmat

    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        ceiling = resource.getrlimit(resource.RLIMIT_DATA)[1]
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, ceiling))
    loaded = loadmat(sys.stdin.buffer, simplify_cells=True)
    pickle.dump({k: v for k, v in loaded.items() if not k.startswith("__")}, sys.stdout.buffer)
