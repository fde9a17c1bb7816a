"""This module tells whether a cell of text holds a number, a time, nothing or words."""

import datetime
import re
from typing import Any

from filterbench.bench.logs.zone_names import ZONE_NAMES

MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nat", "null", "none"}
    | {"-", "--", "---"}
)
CLOCK = re.compile(
    r"(?:^\s*(\d{1,9})(?: ?d(?:ays?)?,? *|\.))?"  # a duration's days
    r"(?<![\d:])(\d{1,12}):([0-5]\d)(?::([0-5]\d|60))?(?:[.,](\d+))?(?![\d:])\s*(?:([ap])\.?m\b\.?)?"
    rf"\s*(z\b|utc|gmt|(?-i:{'|'.join(ZONE_NAMES)})\b)?(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})")
DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d([.,]\d+)?")
DURATION = re.compile(
    r"P[\d.DTHMS]+|(\d[\d.]* ?(d|days?|h|hr|hours?|m|min|minutes?|s|sec|seconds?|ms) ?)+"
)
LONGEST_VALUE = 400
"""Longer text is not searched for a number, a time or a unit, which could take minutes."""

_DOTS_AFTER_DATE = re.compile(
    r"^\s*(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[- T_]+(\d\d?)\.(\d\d)(?:\.(\d\d))?(?!\d)"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_OTHER_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d\d?[-. ]*{_MONTH}|{_MONTH} +\d\d?)[-, ]+\d{{2,4}}|\d{{4}}-\d\d",
    re.IGNORECASE,
)
YEARLESS_DATE = re.compile(
    rf"\d\d?(?P<mark>[-/])\d\d?|\d\d?(?P<dot>\.)\d\d?\.|{_MONTH} +\d\d?|\d\d?[-. ]*{_MONTH}",
    re.IGNORECASE,
)
"""A day and month with no year count as a date only beside a clock time."""
_GROUPING = "\u00a0\u202f\u2009'\u2019 "
_PLAIN = str.maketrans("\u2212\u2013\uff0d\uff0eDd", "---.ee")  # typeset, full-width and Fortran
_REMARK = re.compile(r"(?<!\s)\s+(?:#|//).*")


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{grouping}{_GROUPING}]\d{{3}})+|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _GROUPING),
    ",": str.maketrans(",", ".", "." + _GROUPING),
}


def as_number(cell: str, decimal: str) -> float | None:
    """Return the number in a cell that has this decimal mark, or None if it holds none."""
    cell = _REMARK.sub("", cell.strip()).translate(_PLAIN)
    if len(cell) > LONGEST_VALUE:
        return None
    return float(cell.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(cell) else None


def split_stamp(cell: str) -> tuple[str, re.Match[str] | None]:
    """Return the date in a time stamp, which may be empty, and its clock."""
    if len(cell) > LONGEST_VALUE:
        return cell, None
    if "." in cell and (dots := _DOTS_AFTER_DATE.match(cell)):
        cell = f"{dots[1]} {':'.join(filter(None, dots.group(2, 3, 4)))}{cell[dots.end() :]}"
    if clock := CLOCK.search(cell):
        date = f"{cell[: clock.start()].rstrip('T_, ')} {cell[clock.end() :]}"
        return date.strip(), clock
    return cell.strip(), None


def is_date(cell: str) -> bool:
    return bool(NUMERIC_DATE.fullmatch(cell) or _OTHER_DATE.fullmatch(cell))


def is_stamp(cell: str) -> bool:
    date, clock = split_stamp(cell)
    if clock and (not date or YEARLESS_DATE.fullmatch(date)):
        return True
    return is_date(date)


def is_value(cell: str) -> bool:
    """Say whether a cell is a number, with either decimal mark, or a time stamp."""
    return as_number(cell, ".") is not None or as_number(cell, ",") is not None or is_stamp(cell)


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_words(cell: str) -> bool:
    return not is_blank(cell) and not is_value(cell)


def as_text(value: Any) -> str:
    """Write a value as a cell that reads back the same."""
    if isinstance(value, float):
        text = repr(value)
        # A fourth decimal shows that the point of 1.234 does not group thousands.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime.datetime) and not value.tzinfo:
        return str(value.date() if value.time() == datetime.time() else value)
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else " ".join(str(value).splitlines())
