"""Write a job's files: whole or not at all, and never over earlier results."""

import itertools
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from filterbench.plants.errors import InputError

log = logging.getLogger(__name__)

Writer = Callable[[Path], object]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def check_writable(folder: Path) -> None:
    """Fail now, rather than after the work, and without creating anything."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"out={folder} cannot be made, since {existing} is a file.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"out={folder} cannot be written: no permission in {existing}.")


def publish(folder: Path, writers: Mapping[str, Writer], replaces: tuple[str, ...] = ()) -> None:
    """Write files into `folder` by name. They appear, in order, only once all are complete.

    Files of the same names, and those in `replaces`, move to a numbered folder in `previous`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
    try:
        for name, write in writers.items():
            write(staging / name)
        _set_aside(folder, [*reversed(list(writers)), *replaces])
        for name in writers:
            (staging / name).replace(folder / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _set_aside(folder: Path, names: list[str]) -> None:
    if earlier := [name for name in dict.fromkeys(names) if (folder / name).exists()]:
        shelves = (folder / "previous" / str(number) for number in itertools.count(1))
        shelf = next(path for path in shelves if not path.exists())
        shelf.mkdir(parents=True)
        for name in earlier:
            (folder / name).replace(shelf / name)
        log.info("Earlier results were moved to %s.", shelf)


def text(content: str) -> Writer:
    return lambda path: path.write_text(content, encoding="utf-8")


def csv(frame: pd.DataFrame) -> Writer:
    """Numbers keep every digit. Text that a spreadsheet would run gets a leading apostrophe."""

    def write(path: Path) -> None:
        safe = frame.copy(deep=False)
        for position, dtype in enumerate(frame.dtypes):
            if not pd.api.types.is_numeric_dtype(dtype):
                safe.isetitem(position, frame.iloc[:, position].map(_as_plain_text))
        safe.to_csv(path, index=False, header=[_as_plain_text(name) for name in frame.columns])

    return write


def _as_plain_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
