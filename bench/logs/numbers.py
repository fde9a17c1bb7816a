"""From a column to its numbers, exactly, or to the row that stands in the way."""

import contextlib
import re

import numpy as np

from filterbench.bench.logs.cells import MISSING, as_number
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import Column, LogTable
from filterbench.plants.errors import InputError

_MARKED_CELL = re.compile(r"^[^\n.,]*[.,].*$", re.MULTILINE)
_HUNDREDS = re.compile(r"^ *-?\d{3} *$", re.MULTILINE)
_FLAGS = {"true": 1.0, "false": 0.0}
_CELLS_JUDGED = 5000


def numbers(column: Column, table: LogTable, options: LogOptions) -> np.ndarray:
    """Return float64, with NaN where a value is missing."""
    decimal = options.decimal or "."
    if isinstance(column.content, str):
        decimal = options.decimal or table.decimal or _decimal_mark(column, table)
        values = _parse(column, decimal, options.codes)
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
        raise column.fault(
            infinite[0],
            f"the value is infinite. If that marks a gap, set log.missing={values[infinite[0]]}.",
        )
    return values


def _parse(column: Column, decimal: str, codes: list[str]) -> np.ndarray:
    assert isinstance(column.content, str)
    # Python reads 1_0 as ten, and cannot tell a point that groups thousands.
    is_plain = "_" not in column.content and (decimal == "." or "." not in column.content)
    if is_plain:
        with contextlib.suppress(ValueError):
            cells = column.content.replace(decimal, ".").split("\n")
            return np.fromiter((float(cell or "nan") for cell in cells), float, len(cells))
    known = _FLAGS | dict.fromkeys(MISSING | {code.lower() for code in codes}, np.nan)
    values = np.empty(len(column.rows))
    for index, cell in enumerate(column.cells()):
        value = known.get(cell.strip().lower())
        if value is None and is_plain:
            with contextlib.suppress(ValueError):
                value = float(cell.replace(decimal, "."))
        if value is None and (value := as_number(cell, decimal)) is None:
            raise column.fault(index, _why_not(cell.strip(), decimal))
        values[index] = value
    return values


def _why_not(cell: str, decimal: str) -> str:
    mark, other = ("point", ",") if decimal == "." else ("comma", ".")
    if as_number(cell, other) is not None:
        return f"'{cell}' is not a number with a decimal {mark}, as the rest are (log.decimal)."
    return (
        f"'{cell[:60]}' is not a number. If it marks a gap, name it in log.missing. If the row is "
        "not data, see log.header, log.first_row and log.last_row."
    )


def _decimal_mark(column: Column, table: LogTable) -> str:
    """Most numbers show their mark. 1,234 does not, so it goes by the rest of the file."""
    mark, doubtful = _evidence(column)
    if mark or not doubtful:
        return mark or "."
    assert isinstance(column.content, str)
    written = "," if "," in doubtful else "."
    others = {_evidence(other)[0] for other in table.columns} - {None}
    # 963 beside 1.120 is how thousands look. Without such a cell, 1.120 is just a reading.
    may_be_grouped = bool(_HUNDREDS.search(column.content))
    if others == {written} or (written == "." and table.separator == "," and not others):
        return written
    if len(others) == 1 and may_be_grouped:
        return "." if written == "," else ","
    is_usual = "," not in others if written == "." else table.separator == ";" and not others
    if is_usual and not may_be_grouped:
        return written
    raise column.fault(
        column.cells().index(doubtful),
        f"the '{written}' in '{doubtful.strip()}' may mark decimals or thousands. Set "
        "log.decimal=point or log.decimal=comma.",
    )


def _evidence(column: Column) -> tuple[str | None, str]:
    """Return the mark that the first telling cell shows, and the first that could be either."""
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
