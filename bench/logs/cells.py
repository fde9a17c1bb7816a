"""What a cell of text holds: a number, a time, nothing, or words."""

import re

MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nat", "null", "none"}
    | {"-", "--", "---"}
)
CLOCK = re.compile(
    r"(?<![\d:])(\d+):([0-5]\d)(?::([0-5]\d|60))?(?:[.,](\d+))?(?![\d:])\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(?:z\b|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})")

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_OTHER_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d\d?[-. ]*{_MONTH}|{_MONTH} +\d\d?)[-, ]+\d{{2,4}}|\d{{4}}-\d\d",
    re.IGNORECASE,
)
_GROUPING = "\u00a0\u202f\u2009'\u2019 "
_PLAIN = str.maketrans("\u2212\u2013\uff0d\uff0eDd", "---.ee")  # typeset, full-width and Fortran
_REMARK = re.compile(r"\s+(?:#|//).*")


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
    return float(cell.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(cell) else None


def split_stamp(cell: str) -> tuple[str, re.Match[str] | None]:
    """Return the date in a time stamp, which may be empty, and its clock."""
    if clock := CLOCK.search(cell):
        date = f"{cell[: clock.start()].rstrip('T_, ')} {cell[clock.end() :]}"
        return date.strip(), clock
    return cell.strip(), None


def is_date(cell: str) -> bool:
    return bool(NUMERIC_DATE.fullmatch(cell) or _OTHER_DATE.fullmatch(cell))


def is_stamp(cell: str) -> bool:
    date, clock = split_stamp(cell)
    return is_date(date) if date else clock is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark, or a time stamp."""
    return as_number(cell, ".") is not None or as_number(cell, ",") is not None or is_stamp(cell)


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_words(cell: str) -> bool:
    return not is_blank(cell) and not is_value(cell)
