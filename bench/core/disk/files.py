"""Write a job's files: whole or not at all, and never over earlier results or a user's own."""

import errno
import filecmp
import itertools
import json
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from filterbench.bench.core.disk.ownership import check_ours, is_ours
from filterbench.bench.core.progress import activity
from filterbench.plants.errors import InputError

log = logging.getLogger(__name__)

Writer = Callable[[Path], object]

FORMAT = 2
"""Of a result folder: its JSON files, and the files beside them.

Format 2 only adds to format 1, and `store.conditions.setup_of` fills in what that lacks.
"""

_STAGING = ".writing-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def cache_folder() -> Path:
    """Return the folder in which weights and kernels are kept."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "filterbench"
    return Path(os.environ.get("FILTERBENCH_CACHE") or usual)


def private_folder(folder: Path) -> Path:
    """Make `folder` for this user alone, and refuse one that others can write to."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError(errno.EACCES, "other users can write to it", str(folder))
    return folder


def dated_folder(name: str | None = None) -> Path:
    """Return the folder to which results go if none is given."""
    return Path("outputs", f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{name or os.getpid()}")


def check_writable(folder: Path, names: Iterable[str]) -> None:
    """Fail now, rather than after the work, and without creating anything."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"out={folder} cannot be made, since {existing} is a file.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"out={folder} cannot be written: no permission in {existing}.")
    check_ours(folder, names)


def publish(folder: Path, writers: Mapping[str, Writer], replaces: tuple[str, ...] = ()) -> bool:
    """Write files into `folder` by name. They appear, in order, only once all are complete.

    Our files of the same names, and those in `replaces`, move to a numbered folder in `previous`.
    If one is in the way and cannot move, the new files go to a numbered folder in `new` instead.
    If the folder already holds just these contents, nothing moves and the answer is False.
    If its disk is full, the files go to a temporary folder, which the error names.
    """
    with activity(f"writing {folder}"):
        try:
            return _publish(folder, writers, replaces)
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            raise OSError(
                error.errno,
                f"{error.filename or folder} could not be written: {error.strerror}. "
                f"Nothing in {folder} was changed. {_rescue(writers)}",
            ) from error


def _publish(folder: Path, writers: Mapping[str, Writer], replaces: tuple[str, ...]) -> bool:
    with _staging(folder) as staging:
        staged = {name: staging / f"{name}.part" for name in writers}
        for name, write in writers.items():
            with _naming(folder / name):
                write(staged[name])
        if all(_same(path, folder / name) for name, path in staged.items()):
            return False
        try:
            check_ours(folder, writers)
            _swap(folder, staged, replaces)
        except (InputError, OSError) as error:
            kept = _numbered(folder / "new")
            for name, path in staged.items():
                path.replace(kept / name)
            cause = str(error).rstrip(".")
            raise InputError(f"The new files are in {kept}, not in {folder}. {cause}.") from None
    return True


def _rescue(writers: Mapping[str, Writer]) -> str:
    """Try the disk for temporary files, which may be another one. Return what came of it."""
    names = ", ".join(writers)
    try:
        with ExitStack() as undo:
            spare = Path(tempfile.mkdtemp(prefix="filterbench-saved-"))
            undo.callback(shutil.rmtree, spare, ignore_errors=True)
            for name, write in writers.items():
                write(spare / name)
            undo.pop_all()
    except OSError:
        return f"Not saved, since the temporary folder has no room either: {names}."
    return f"Saved in {spare} instead, to be moved somewhere safe: {names}."


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """A full disk's error names no file, or only one that is being staged."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            error.filename = str(path)
        raise


def overwrite(path: Path, write: Writer) -> None:
    """Replace a file that is no result, in one step."""
    with _naming(path), _staging(path.parent) as staging:
        write(staging / "part")
        (staging / "part").replace(path)


def tidy(folder: Path) -> None:
    """Remove what a killed writer left. Nobody else may be writing to `folder`."""
    for staging in folder.glob(f"{_STAGING}*"):
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    with _naming(folder):
        staging = tempfile.TemporaryDirectory("", _STAGING, folder, ignore_cleanup_errors=True)
    with staging as name:
        yield Path(name)


def _same(new: Path, old: Path) -> bool:
    if new.is_dir():
        names = sorted(path.name for path in new.iterdir())
        listed = old.is_dir() and names == sorted(path.name for path in old.iterdir())
        return listed and all(_same(new / name, old / name) for name in names)
    return old.is_file() and filecmp.cmp(new, old, shallow=False)


def _swap(folder: Path, staged: Mapping[str, Path], replaces: tuple[str, ...]) -> None:
    """Make every move or none. Windows cannot move a file that a spreadsheet has open."""
    names = dict.fromkeys([*reversed(list(staged)), *replaces])
    earlier = [name for name in names if (folder / name).exists() and is_ours(folder / name)]
    previous = _numbered(folder / "previous") if earlier else folder
    moves = [(folder / name, previous / name) for name in earlier]
    moves += [(path, folder / name) for name, path in staged.items()]
    with ExitStack() as undo:
        if earlier:
            undo.callback(os.removedirs, previous)
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()
    if earlier:
        log.info("Earlier results were moved to %s.", previous)


def _numbered(parent: Path) -> Path:
    folder = next(path for n in itertools.count(1) if not (path := parent / str(n)).exists())
    folder.mkdir(parents=True)
    return folder


def text(content: str) -> Writer:
    return lambda path: path.write_text(content, encoding="utf-8")


def binary(content: bytes) -> Writer:
    return lambda path: path.write_bytes(content)


def folder_of(writers: Mapping[str, Writer]) -> Writer:
    def write(path: Path) -> None:
        path.mkdir()
        for name, write_one in writers.items():
            write_one(path / name)

    return write


def versioned(content: Mapping[str, Any]) -> Writer:
    """Return a writer of JSON that states its format."""
    return text(json.dumps({"format": FORMAT, **content}, indent=1, ensure_ascii=False))


def read_versioned(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        found = content.pop("format")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged, or was not written by filterbench.") from None
    if found not in range(1, FORMAT + 1):
        raise InputError(f"{path} has format {found}, but this version reads up to {FORMAT}.")
    return content


def csv(frame: pd.DataFrame) -> Writer:
    """Numbers keep every digit. Text that a spreadsheet would run gets a leading apostrophe."""

    def write(path: Path) -> None:
        safe = frame.copy(deep=False)
        for position, dtype in enumerate(frame.dtypes):
            if not pd.api.types.is_numeric_dtype(dtype):
                safe.isetitem(position, frame.iloc[:, position].map(_as_plain_text))
        safe.to_csv(path, index=False, header=[_as_plain_text(name) for name in frame.columns])

    return write


def read_csv(path: Path, numbers: Mapping[str, type], rows: int | None = None) -> pd.DataFrame:
    """Read back what `csv` wrote. Columns not among `numbers` are text, even `NA` or `1`."""
    try:
        frame = pd.read_csv(path, dtype=str, keep_default_na=False, nrows=rows)
        frame.columns = frame.columns.str.removeprefix("'")
        for name, column in frame.items():
            if name not in numbers:
                frame[name] = column.str.removeprefix("'")
        for name, kind in numbers.items():
            frame[name] = [kind(cell or "nan") for cell in frame[name]]
    except (ValueError, KeyError) as error:
        raise InputError(f"{path} is not as filterbench wrote it: {error}") from None
    return frame


def _as_plain_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
