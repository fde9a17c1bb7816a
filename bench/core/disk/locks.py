"""Lock files between processes, even where a cluster's shared disk has no locks."""

import errno
import functools
import hashlib
import logging
import os
import sys
import tempfile
from pathlib import Path

from filelock import BaseFileLock, FileLock

from filterbench.bench.core.disk.files import private_folder

log = logging.getLogger(__name__)

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def file_lock(path: Path) -> BaseFileLock:
    """Return a lock that the system frees when its process ends, however it ends."""
    return FileLock(lockable(path.parent) / path.name)


def lockable(folder: Path) -> Path:
    """Return `folder`, or if files there cannot be locked, its counterpart on this machine's disk.

    A marker file in place of a lock would outlive a killed job, and block every later one.
    """
    folder.mkdir(parents=True, exist_ok=True)
    if _has_locks(folder):
        return folder
    _warn_of_no_locks()
    local = private_folder(Path(tempfile.gettempdir(), f"filterbench-locks-{os.getuid()}"))
    return local / hashlib.sha256(bytes(folder.resolve())).hexdigest()[:32]


def _has_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_LOCKS  # any other fault is the lock's own to report
    return True


@functools.cache
def _warn_of_no_locks() -> None:
    log.warning(
        "This file system has no locks, so jobs can only wait for others on the same machine. Do "
        "not start a sweep again while its jobs still run elsewhere."
    )
