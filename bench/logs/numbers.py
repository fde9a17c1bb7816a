"""This module converts a column to numbers exactly, or names the row that is not one."""

import contextlib
import re

import numpy as np

from filterbench.bench.logs.cells import MISSING, as_number
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import Column, LogTable
from filterbench.plants.errors import InputError

_MARKED_CELL = re.compile(r"^[^\n.,]*[.,].*$", re.MULTILINE)
_HUNDREDS = re.compile(r"^ *-?\d{3} *$", re.MULTILINE)
_SWITCH_WORDS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_TWO_WAY_WORDS = ("open", "opened", "closed", "close", "shut")
_CELLS_JUDGED = 5000


def numbers(
    column: Column, table: LogTable, options: LogOptions, tag_of_row: np.ndarray | None = None
) -> np.ndarray:
    """Return a column as float64, with NaN where a value is missing.

    `tag_of_row` tells the signals apart, where a log in long form has several in the column.
    """
    is_word = np.zeros(len(column.rows), bool)
    decimal = options.decimal or "."
    if isinstance(column.content, str):
        decimal = options.decimal or table.decimal or _decimal_mark(column, table)
        values = _parse(column, decimal, options.codes, is_word)
        if decimal == "," and "decimal comma" not in table.form:
            table.form.append("decimal comma")
    elif column.content.dtype.kind in "biuf":
        values = column.content.astype(np.float64)
    else:
        raise InputError(f"column '{column.name}' holds {column.content.dtype}, not real numbers.")
    for code in options.codes:
        with contextlib.suppress(ValueError):
            number = float(code.replace(",", "."))
            # In a float32 array the code has been rounded too.
            stored = values if isinstance(column.content, str) else column.content
            values[stored == number] = np.nan
    if (infinite := np.flatnonzero(np.isinf(values))).size:
        raise column.error_at(
            infinite[0],
            f"the value is infinite. If that marks a gap, set log.missing={values[infinite[0]]}.",
        )
    if is_word.any():
        _check_switches(column, values, is_word, tag_of_row)
    return values


def _check_switches(
    column: Column, values: np.ndarray, is_word: np.ndarray, tag_of_row: np.ndarray | None
) -> None:
    """Refuse a word such as OFF among analogue readings, where it may mean that there is none."""
    tags = np.zeros(len(values), int) if tag_of_row is None else tag_of_row
    is_analogue = ~(np.isnan(values) | np.isin(values, (0, 1)))
    if (mixed := np.flatnonzero(is_word & np.isin(tags, tags[is_analogue]))).size:
        word = column.cells()[mixed[0]].strip()
        raise column.error_at(
            mixed[0],
            f"'{word}' is not a number, and the other values are not a switch's 0 and 1. If it "
            f"marks a gap, set log.missing={word}.",
        )


def _parse(column: Column, decimal: str, codes: list[str], is_word: np.ndarray) -> np.ndarray:
    """Parse a column of text, and mark in `is_word` the cells that are a switch's words."""
    assert isinstance(column.content, str)
    # Python reads 1_0 as ten, and cannot tell a point that groups thousands.
    is_plain = "_" not in column.content and (decimal == "." or "." not in column.content)
    if is_plain:
        with contextlib.suppress(ValueError):
            cells = column.content.replace(decimal, ".").split("\n")
            return np.fromiter((float(cell or "nan") for cell in cells), float, len(cells))
    known = _SWITCH_WORDS | dict.fromkeys(MISSING | {code.lower() for code in codes}, np.nan)
    values = np.empty(len(column.rows))
    for index, cell in enumerate(column.cells()):
        value = known.get(cell.strip().lower())
        is_word[index] = value in (0, 1)
        if value is None and is_plain:
            with contextlib.suppress(ValueError):
                value = float(cell.replace(decimal, "."))
        if value is None and (value := as_number(cell, decimal)) is None:
            raise column.error_at(index, _refusal(cell.strip(), decimal))
        values[index] = value
    return values


def _refusal(cell: str, decimal: str) -> str:
    if cell.lower() in _TWO_WAY_WORDS:
        return (
            f"'{cell}' is not a number, and could stand for 0 or for 1: an open valve passes flow, "
            "and an open contact passes none. Write 0 and 1, or OFF and ON."
        )
    mark, other = ("point", ",") if decimal == "." else ("comma", ".")
    if as_number(cell, other) is not None:
        return f"'{cell}' is not a number with a decimal {mark}, as the rest are (log.decimal)."
    return (
        f"'{cell[:60]}' is not a number. If it marks a gap, name it in log.missing. If the row is "
        "not data, see log.header, log.first_row and log.last_row."
    )


def _decimal_mark(column: Column, table: LogTable) -> str:
    """Return a column's decimal mark. For numbers such as 1,234, the rest of the file decides."""
    mark, doubtful = _decimal_evidence(column)
    if mark or not doubtful:
        return mark or "."
    assert isinstance(column.content, str)
    written = "," if "," in doubtful else "."
    others = {_decimal_evidence(other)[0] for other in table.columns} - {None}
    # 963 beside 1.120 is how thousands look. Without such a cell, 1.120 is just a reading.
    may_be_grouped = bool(_HUNDREDS.search(column.content))
    if others == {written} or (written == "." and table.separator == "," and not others):
        return written
    if len(others) == 1 and may_be_grouped:
        return "." if written == "," else ","
    is_usual = "," not in others if written == "." else table.separator == ";" and not others
    if is_usual and not may_be_grouped:
        return written
    raise column.error_at(
        column.cells().index(doubtful),
        f"the '{written}' in '{doubtful.strip()}' may mark decimals or thousands. Set "
        "log.decimal=point or log.decimal=comma.",
    )


def _decimal_evidence(column: Column) -> tuple[str | None, str]:
    """Return the decimal mark of the first unambiguous cell, and the first ambiguous cell."""
    doubtful = ""
    text = column.content if isinstance(column.content, str) else ""
    for match, _ in zip(_MARKED_CELL.finditer(text), range(_CELLS_JUDGED), strict=False):
        readings = {mark: as_number(match[0], mark) for mark in ".,"}
        marks = [mark for mark, value in readings.items() if value is not None]
        if len(marks) == 1:
            return marks[0], doubtful
        if len(set(readings.values())) == 2:
            doubtful = doubtful or match[0]
    return None, doubtful
