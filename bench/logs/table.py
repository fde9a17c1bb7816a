"""This module holds a file's columns, whatever its format, and finds them by name."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from filterbench.bench.logs.cells import as_number, is_blank
from filterbench.bench.logs.units import split_unit
from filterbench.plants.errors import InputError, unknown_name

ColumnKey = str | int
"""A column is named by its header, or by its position from 1."""

MAX_BYTES = 2**30
MAX_COLUMNS = 20_000
MAX_DEPTH = 32
_MAX_LISTED = 60
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


class NoDataError(InputError):
    """A file or a sheet holds no table at all, as against a faulty one."""

    def __init__(self) -> None:
        super().__init__("it has no rows of numbers.")


@dataclass(eq=False)
class Column:
    """This holds one column of a log, as text or as an array."""

    name: str
    content: str | np.ndarray
    """Text has one cell a line: a million cells are then one object, the size of their file."""
    rows: np.ndarray  # the file's own number for each cell's row
    aliases: Sequence[str] = ()
    unit: str = ""
    group: str = ""  # the matrix that it is a column of
    waveform: tuple[str, float, float] | None = None  # its start, offset and increment in seconds
    is_utc: bool = False  # its datetimes are not a local clock's

    def cells(self) -> list[str]:
        assert isinstance(self.content, str)
        return self.content.split("\n")

    def first(self) -> str:
        """Return the first cell of text that is not blank."""
        cells = re.finditer(r".+", self.content if isinstance(self.content, str) else "")
        return next((cell[0].strip() for cell in cells if not is_blank(cell[0])), "")

    def labels(self) -> list[str]:
        """Return each cell as a name, or as "" where it is empty."""
        if isinstance(self.content, str):
            return [cell.strip() for cell in self.cells()]
        if self.content.dtype.kind == "f":
            return ["" if np.isnan(value) else f"{value:.15g}" for value in self.content]
        return [str(value) for value in self.content]

    def holds_numbers(self) -> bool:
        if isinstance(self.content, str):
            return any(as_number(self.first(), mark) is not None for mark in ".,")
        return self.content.dtype.kind in "biuf"

    def is_named(self, pattern: str) -> bool:
        """Say whether a word of the header fits `pattern`. `RunTime/h` has run, time and h."""
        return any(re.fullmatch(pattern, word.lower()) for word in _WORD.findall(self.name))

    def take(self, places: np.ndarray) -> Self:
        content = self.content
        if isinstance(content, str):
            cells = content.split("\n", places.max(initial=0) + 1)
            text = "\n".join(np.array(cells, object)[places])
            return replace(self, content=text, rows=self.rows[places])
        return replace(self, content=content[places], rows=self.rows[places])

    def error_at(self, index: int, problem: str) -> InputError:
        """Return an error that names this column and the file's row for the cell at `index`."""
        return InputError(f"row {self.rows[index]}, column '{self.name}': {problem}")


@dataclass
class LogTable:
    """This holds a log's columns, and what was learned of the file while reading it."""

    columns: list[Column]
    form: list[str]  # how the file was taken, in a few words each
    advice: str = ""  # for when a name is not found
    separator: str | None = None
    decimal: str | None = None  # where the file declares it
    empty_rows: list[int] = field(default_factory=list)  # skipped, though they could be samples
    time_hint: str = ""  # what the file says of its times outside the columns

    def find(self, key: ColumnKey, role: str, hint: str = "") -> list[Column]:
        """Return the column that `key` names, or all of a matrix's. A refusal ends in `hint`."""
        if isinstance(key, bool) or not isinstance(key, str | int):
            raise InputError(f"columns.{role} takes headers or positions from 1, not {key!r}.")
        if isinstance(key, int):
            if not 1 <= key <= len(self.columns):
                raise InputError(
                    f"columns.{role} asks for column {key}, but they run from 1 to "
                    f"{len(self.columns)}."
                )
            return [self.columns[key - 1]]
        found = self.matches(key)
        if not found:
            names = list(dict.fromkeys(column.group or column.name for column in self.columns))
            error = unknown_name(f"column for columns.{role}:", key, names[:_MAX_LISTED])
            raise InputError(" ".join(filter(None, (str(error), self.advice, hint))))
        groups = {column.group for column in found}
        if len(found) > 1 and (len(groups) > 1 or groups == {""}):
            places = ", ".join(f"{self.columns.index(c) + 1} ('{c.name}')" for c in found[:9])
            raise InputError(f"'{key}' fits columns {places}. Give columns.{role} a position.")
        return found

    def find_one(self, key: Any, role: str) -> Column | None:
        """Return the one column that `key` names, or None if `key` is None or False."""
        if key is None or key is False:
            return None
        keys = key if isinstance(key, list | tuple) else [key]
        found = [column for each in keys for column in self.find(each, role)]
        if len(found) != 1:
            raise InputError(f"columns.{role} takes one column, not {[c.name for c in found]}.")
        return found[0]

    def other_columns(self, taken: Sequence[Column], among: Sequence[Column] = ()) -> list[Column]:
        """Return the other columns that are as long as those `taken`."""
        rows = len(taken[0].rows)
        return [c for c in among or self.columns if c not in taken and len(c.rows) == rows]

    def matches(self, name: str) -> list[Column]:
        """Return the columns that fit `name` best. An exact header beats a look-alike."""
        for labels in (lambda c: (c.name, c.group), lambda c: c.aliases):
            for wanted, spell in _spellings(name):
                if found := [c for c in self.columns if wanted in map(spell, labels(c))]:
                    return found
        return []


def normalised(name: str) -> str:
    """Return a name without its case, spaces, underscores and quotes."""
    return re.sub(r"[\s_'\"]", "", unicodedata.normalize("NFKC", name).casefold())


def check_size(size: int, what: str = "it") -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{what} takes {size / 2**30:.1f} GiB, past the limit of {MAX_BYTES / 2**30:g} GiB."
        )


def check_extent(columns: int = 0, depth: int = 0) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"it is past the limit of {MAX_COLUMNS} columns or fields.")
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested past the limit of {MAX_DEPTH} levels.")


def _spellings(name: str) -> Iterator[tuple[str, Callable[[str], str]]]:
    if normalised(name):
        yield name.strip(), str.strip
        yield name.strip(), lambda label: split_unit(label)[0]
        yield normalised(name), normalised
        yield normalised(name), lambda label: normalised(split_unit(label)[0])
