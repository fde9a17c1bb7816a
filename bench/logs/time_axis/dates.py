"""This module counts the days between dates, whose order of day and month may be in doubt."""

import datetime
import logging

import numpy as np
import pandas as pd

from filterbench.bench.logs import cells
from filterbench.bench.logs.table import Column

log = logging.getLogger(__name__)

HOUR, DAY = 3600, 86400

_EPOCH = datetime.date(1970, 1, 1)
_STAND_IN_YEARS = (2001, 2000, 2003)  # no leap day, one in this year, and one in the next


def count_days(
    column: Column, dates: list[str], date_of_row: np.ndarray, clock: np.ndarray, order: str | None
) -> tuple[np.ndarray, list[int]]:
    """Return each row's days since the first row, and each day since 1970 that the first may be.

    `dates` are distinct, and `date_of_row` indexes them. `clock` is each row's time of day.
    """
    has_year = not cells.YEARLESS_DATE.fullmatch(dates[0])
    orders = [order] if order else _possible_orders(dates[0])
    parsed = [(_dated if has_year else _yearless)(dates, each) for each in orders]
    if not (whole := [each for each in parsed if len(each) == len(dates)]):
        unread = max(map(len, parsed))
        raise column.error_at(
            int((date_of_row == unread).argmax()),
            f"'{dates[unread]}' is not a date like those above (log.date_order).",
        )
    readings = [np.array([(date - each[0]).days for date in each])[date_of_row] for each in whole]
    fitting = [i for i, days in enumerate(readings) if not has_year and _is_unbroken(days, clock)]
    first, *others = fitting or range(len(readings))
    if any((readings[other] != readings[first]).any() for other in others):
        choices = " or ".join(f"log.date_order={each}" for each in orders)
        raise column.error_at(0, f"'{dates[0]}' can be read in two ways. Set {choices}.")
    if not has_year:
        _warn_of_leap_day(column, whole[first])
        return readings[first], []
    return readings[first], sorted({(each[0] - _EPOCH).days for each in whole})


def _possible_orders(date: str) -> list[str]:
    if cells.YEARLESS_DATE.fullmatch(date):
        return ["dmy"] if "." in date else ["dmy", "mdy"]
    if not (match := cells.NUMERIC_DATE.fullmatch(date)) or len(match[1]) == 4:
        return ["ymd"]
    if match[2] == ".":
        return ["dmy"]
    return ["dmy", "mdy"] if len(match[4]) == 4 else ["dmy", "mdy", "ymd"]


def _dated(dates: list[str], order: str) -> list[datetime.date]:
    """Parse dates up to the first that cannot be read in this order."""
    parsed = []
    for date in dates:
        try:
            parsed.append(_parse(date, order))
        except ValueError:
            break
    return parsed


def _parse(date: str, order: str) -> datetime.date:
    if cells.YEARLESS_DATE.fullmatch(date):
        raise ValueError("The year is missing.")
    if not (match := cells.NUMERIC_DATE.fullmatch(date)):
        return pd.Timestamp(date).date()
    order = "ymd" if len(match[1]) == 4 else order
    parts = dict(zip(order, map(int, match.group(1, 3, 4)), strict=True))
    year = parts["y"] + (0 if parts["y"] > 99 else 1900 if parts["y"] > 68 else 2000)
    return datetime.date(year, parts["m"], parts["d"])


def _yearless(dates: list[str], order: str) -> list[datetime.date]:
    """Parse dates as `_dated` does, in stand-in years that have a leap day only if the log does."""
    order = order.replace("y", "") + "y"
    attempts = []
    for year in _STAND_IN_YEARS:
        parsed: list[datetime.date] = []
        for date in dates:
            if not (match := cells.YEARLESS_DATE.fullmatch(date)):
                break
            mark = match["mark"] or match["dot"] or " "
            spellings = [f"{date.rstrip('.')}{mark}{each}" for each in (year, year + 1)]
            options = [day for text in spellings for day in _dated([text], order)]
            # A date that is over half a year before the one above it has passed New Year.
            if not (later := [d for d in options if not parsed or (parsed[-1] - d).days < 183]):
                break
            parsed.append(later[0])
        attempts.append(parsed)
    return min(attempts, key=lambda each: (-len(each), (each[-1] - each[0]).days if each else 0))


def _is_unbroken(days: np.ndarray, clock: np.ndarray) -> bool:
    """Say whether the log runs on from each date into the next, as it does within a date."""
    is_new = np.diff(days) != 0
    steps = np.diff(days * DAY + clock)
    return bool((np.abs(steps[is_new]) < DAY).all()) and not is_new.all()


def _warn_of_leap_day(column: Column, dates: list[datetime.date]) -> None:
    days = {(date.month, date.day) for date in dates}
    marches = (datetime.date(date.year, 3, 1) for date in dates)
    is_crossed = any(min(dates) < march <= max(dates) for march in marches)
    if is_crossed and (2, 29) not in days and not {(2, 28), (3, 1)} <= days:
        log.warning(
            "The dates of '%s' have no year, so February is taken to have 28 days.", column.name
        )
