"""Keep built kernels on disk, so that each is built once.

An entry is code that gets run, so the folder is its user's alone. An entry's name ends in the hash
of its content, by which a damaged one is known.
"""

import atexit
import contextlib
import functools
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from filterbench.bench.core.cores import available_cores
from filterbench.bench.core.disk import files
from filterbench.bench.core.disk.locks import file_lock

log = logging.getLogger(__name__)

Result = TypeVar("Result")

MAX_BYTES = 2**28
_MOST_BUILDS = 8


def entry(ingredients: Sequence[str], suffix: str, build: Callable[[], bytes]) -> Path:
    """Return the file that `build` makes. `ingredients` are all that shape its content."""
    key = _digest("\0".join(ingredients).encode())
    wanted = files.cache_folder() / "kernels"
    try:
        return _entry(files.private_folder(wanted), key, suffix, build)
    except OSError as error:
        return _entry(_stand_in(wanted, error.strerror or str(error)), key, suffix, build)


def in_background(load: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """Start `load` in a thread. Compilers run outside Python, so kernels build side by side."""
    return _builders(os.getpid()).submit(load, *arguments)


@functools.cache
def _builders(process: int) -> ThreadPoolExecutor:
    """Return a process's own pool, since a forked one has none of its parent's threads."""
    return ThreadPoolExecutor(min(available_cores(), _MOST_BUILDS), "filterbench-build")


def _entry(folder: Path, key: str, suffix: str, build: Callable[[], bytes]) -> Path:
    # Parallel jobs wait for the one that builds. Keys share a few locks, so that none is deleted.
    with file_lock(folder / f"{key[:2]}.lock"):
        for path in folder.glob(f"{key}-*"):
            with contextlib.suppress(FileNotFoundError):  # another job may be trimming
                if path.name == f"{key}-{_digest(path.read_bytes())}{suffix}":
                    os.utime(path)
                    return path
                path.unlink()
        content = build()
        path = folder / f"{key}-{_digest(content)}{suffix}"
        files.overwrite(path, files.binary(content))
    _trim(folder, keep=path)
    return path


@functools.cache
def _stand_in(wanted: Path, cause: str) -> Path:
    log.warning("Kernels are built afresh, since they cannot be kept in %s: %s.", wanted, cause)
    folder = tempfile.mkdtemp(prefix="filterbench-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _trim(folder: Path, keep: Path) -> None:
    """Drop the entries that were used longest ago."""
    with contextlib.suppress(FileNotFoundError):
        entries = [(path.stat(), path) for path in folder.glob("?" * 32 + "-*") if path != keep]
        total = keep.stat().st_size
        for status, path in sorted(entries, key=lambda pair: -pair[0].st_mtime_ns):
            if (total := total + status.st_size) > MAX_BYTES:
                with contextlib.suppress(PermissionError):  # Windows keeps a library that is loaded
                    path.unlink()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
