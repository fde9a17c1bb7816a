"""How far a job of a sweep is."""

import hashlib
from pathlib import Path
from typing import Literal, NamedTuple

from filelock import BaseFileLock

from filterbench.bench.core.disk import files
from filterbench.bench.core.disk.locks import file_lock
from filterbench.bench.store.outcome import RESULTS, RUN
from filterbench.plants.errors import InputError

State = Literal["pending", "running", "done", "failed"]

_FILE = "status.json"


class Status(NamedTuple):
    """A job that was killed stays `running`, but no longer holds its lock."""

    state: State
    cause: str = ""


def lock(folder: Path) -> BaseFileLock:
    """Return the lock that a running job holds, since a worker may outlive its command."""
    return file_lock(folder / ".lock")


def read(folder: Path) -> Status:
    """A job is done only while its results are the ones that it wrote."""
    try:
        stored = files.read_versioned(folder / _FILE)
        intact = stored["state"] != "done" or stored["sha256"] == _digest(folder)
    except (OSError, InputError):
        return Status("pending")
    return Status(stored["state"], stored["cause"]) if intact else Status("pending")


def settled(folder: Path) -> Status:
    """Wait for any process that is still at work on the job."""
    with lock(folder):
        return read(folder)


def write(folder: Path, state: State, cause: str = "") -> None:
    digest = _digest(folder) if state == "done" else None
    content = {"state": state, "cause": cause, "sha256": digest}
    files.overwrite(folder / _FILE, files.versioned(content))


def _digest(folder: Path) -> str:
    parts = [(folder / name).read_bytes() for name in (RESULTS, RUN)]
    return hashlib.sha256(b"".join(parts)).hexdigest()
