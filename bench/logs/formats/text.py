"""This module reads text files, and finds their encoding, line ends and separator."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from filterbench.bench.logs.cells import is_value
from filterbench.bench.logs.formats import json_lines, labview
from filterbench.bench.logs.layout.nested_rows import tabulate_level
from filterbench.bench.logs.layout.rows import Row, split
from filterbench.bench.logs.layout.tabulation import HEAD_ROWS
from filterbench.bench.logs.options import SEPARATORS, LogOptions
from filterbench.bench.logs.table import MAX_COLUMNS, LogTable
from filterbench.plants.errors import InputError

Line = tuple[int, str]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
_STARTS_WITH_NUMBER = re.compile(r"\s*[-+]?\d[-\d.:/ ]*[,;\t]")
_MAX_LINE = 2**20
_LINES_JUDGED = 60


def read_text(path: Path, options: LogOptions) -> LogTable:
    with path.open("rb") as file:
        start = file.read(2**16)
    encoding = options.encoding or encoding_of(start)
    # A stray control character is a logger's glitch. Many make a binary file.
    controls = len(re.findall("[\0-\x08]", start.decode(encoding, "replace").rstrip("\0")))
    if controls > 1 + len(start) / 100:
        raise InputError("it is not text, nor an Excel, MATLAB, TDMS, Parquet or NumPy file.")
    try:
        try:
            return _read(path, encoding, start, options)
        except UnicodeError:
            if options.encoding or encoding != "utf-8":
                raise
        # Digits are the same in every code page, so a wrong guess can only garble a name.
        table = _read(path, "cp1252", start, options)
    except UnicodeError as error:
        raise InputError(f"it cannot be decoded ({error}). See log.encoding.") from None
    except csv.Error as error:
        raise InputError(f"it is not a table of text: {error}.") from None
    table.advice += " If the names look garbled, set log.encoding."
    return table


def encoding_of(start: bytes) -> str:
    """Tell the form of Unicode from a file's first bytes."""
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 3:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _read(path: Path, encoding: str, start: bytes, options: LogOptions) -> LogTable:
    # Python's csv module ends lines in CR CR LF on Windows, and that is one line end.
    newline = "\n" if b"\r\r\n" in start else None
    errors = "replace" if encoding == "cp1252" else "strict"
    with path.open(encoding=encoding, errors=errors, newline=newline) as file:
        lines = _numbered(file)
        if json_lines.OPENING.match(start.decode(encoding, "replace")):
            return json_lines.read_json_lines(lines, options)
        lines = _join_quoted_lines(lines)
        head = list(itertools.islice(lines, HEAD_ROWS + (options.first_row or 0)))
        separator = options.separator or _separator(head, options)
        rows = (Row(n, split(line, separator), line) for n, line in itertools.chain(head, lines))
        if head and head[0][1].startswith(labview.SIGNATURE):
            table = labview.read_labview(rows, options, separator)
        else:
            table = tabulate_level(rows, options, separator)
    name = next((name for name, mark in SEPARATORS.items() if mark == separator), repr(separator))
    table.form[:0] = [encoding, f"{name}-separated" if len(table.columns) > 1 else "one column"]
    return table


def _numbered(file: TextIO) -> Iterator[Line]:
    for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), 1):
        if len(line) == _MAX_LINE:
            raise InputError(f"row {number} is past the limit of {_MAX_LINE} characters.")
        yield number, line.strip("\r\n\0\x1a\ufeff")


def _join_quoted_lines(lines: Iterable[Line]) -> Iterator[Line]:
    """Join the lines that a line break inside quotes has parted."""
    held: Line | None = None
    for number, line in lines:
        if held and _STARTS_WITH_NUMBER.match(line):
            yield held  # a stray quote must not swallow the rows below
        elif held:
            number, line = held[0], f"{held[1]} {line}"
        held = None
        if line.count('"') % 2 and len(line) < 2000 and _OPEN_QUOTE.search(line):
            held = number, line
        else:
            yield number, line
    if held:
        yield held


def _separator(head: list[Line], options: LogOptions) -> str:
    """Return the separator that leaves the fewest digits in cells that are not values."""
    if head and (declared := re.fullmatch(r'"?sep=(.)"?', head[0][1])):
        return declared[1]
    part = ((n, line) for n, line in head if n <= (options.last_row or n))
    rows = (Row(n, [], line, line.startswith(options.wanted)) for n, line in part)
    lines = [row.text for row in rows if re.search(r"\d", row.text) and not row.is_comment]
    # From the end, where the data is, and without a title or settings if the file is short.
    lines = [line for line in lines if not line.lstrip('" ')[:1].isalpha()] or lines
    lines = lines[-_LINES_JUDGED:]

    def stray_digits(separator: str) -> tuple[int, bool]:
        cells = [cell for line in lines for cell in split(line, separator)[:MAX_COLUMNS]]
        digits = sum(sum(map(str.isdigit, cell)) for cell in cells if not is_value(cell))
        return digits, len(cells) < 1.5 * len(lines)

    candidates = list(SEPARATORS.values())
    if options.decimal == "," and not any('"' in line for line in lines):
        candidates.remove(",")
    if _is_tab_separated(lines):
        candidates.remove(" ")  # it would find a number in a remark, and lose an empty cell
    return min(candidates, key=stray_digits)


def _is_tab_separated(lines: list[str]) -> bool:
    """Say whether every line has tabs, and no cell between them is itself a row of values."""
    cells = (cell for line in lines for cell in split(line, "\t") if not is_value(cell))
    openings = (cell.split()[:2] for cell in cells)
    has_row = any(len(pair) == 2 and all(map(is_value, pair)) for pair in openings)
    return not has_row and all("\t" in line for line in lines)
