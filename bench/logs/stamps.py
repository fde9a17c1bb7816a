"""From dates, clock times and durations to seconds."""

import datetime
import re

import numpy as np
import pandas as pd

from filterbench.bench.logs import cells
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import Column, LogTable
from filterbench.bench.logs.units import seconds_in

DAY = 86400


def holds_stamps(column: Column) -> bool:
    if isinstance(column.content, str):
        return cells.is_stamp(column.first())
    return column.content.dtype.kind in "mM"


def holds_durations(column: Column) -> bool:
    """Whether the cells are like `2 days`, `1h 30m` or `PT90S`."""
    return bool(cells.DURATION.fullmatch(column.first()))


def date_and_clock(column: Column, table: LogTable) -> list[Column]:
    """Loggers often part a stamp over two neighbouring columns. Return both, or just `column`."""
    place = table.columns.index(column)
    for left in range(max(place - 1, 0), min(place + 1, len(table.columns) - 1)):
        pair = table.columns[left : left + 2]
        for date, clock in (pair, pair[::-1]):
            # 12.10.05 is a date too, so there the header has a say.
            is_dotted = cells.DOTTED_CLOCK.fullmatch(clock.first()) and not clock.is_named("date")
            is_clock = is_dotted or cells.CLOCK.fullmatch(clock.first())
            if is_clock and cells.is_date(date.first()) and len(date.rows) == len(clock.rows):
                return [date, clock]
    return [column]


def seconds_of(column: Column, table: LogTable, options: LogOptions) -> tuple[np.ndarray, bool]:
    """Return the seconds since the first row, and whether they are a time of day with no date."""
    if not isinstance(column.content, str):
        return (column.content - column.content[0]) / np.timedelta64(1, "s"), False
    if holds_durations(column):
        return _durations(column), False
    parts = [part.cells() for part in date_and_clock(column, table)]
    stamps = list(map(" ".join, zip(*parts, strict=True)))
    dates: dict[str, int] = {}  # each with the first row that has it
    firsts, seconds = np.empty(len(stamps), int), np.zeros(len(stamps))
    counts_days = False
    for index, stamp in enumerate(stamps):
        date, clock = cells.split_stamp(stamp)
        if cells.is_blank(stamp):
            raise column.fault(index, "the time is missing.")
        if date not in dates:
            is_like_first = not dates or bool(date) != ("" in dates)
            if not (is_like_first and cells.is_stamp(stamp)):
                raise column.fault(index, f"'{stamp[:60]}' is not a time like '{stamps[0]}'.")
        firsts[index] = dates.setdefault(date, index)
        if clock:
            if (value := _clock_seconds(clock, bool(date), options)) is None:
                raise column.fault(
                    index,
                    f"'{stamp}' may end in minutes or in seconds. Set log.time_unit=min or "
                    "log.time_unit=s.",
                )
            seconds[index], counts_days = value, counts_days or bool(clock[1])
    if "" in dates:
        return (seconds - seconds[0]).round(9), not counts_days and seconds.max() <= DAY
    days = _days(column, dates, options.date_order)[firsts]
    return (days * DAY + (seconds - seconds[0])).round(9), False


def _durations(column: Column) -> np.ndarray:
    written = pd.Series(column.cells()).str.strip()
    spans = pd.to_timedelta(written.where(written.str.contains("[a-zA-Z:]")), errors="coerce")
    if spans.isna().any():
        index = spans.isna().argmax()
        raise column.fault(index, f"'{written[index][:60]}' is not a duration.")
    return (spans - spans[0]).dt.total_seconds().to_numpy()


def _clock_seconds(clock: re.Match[str], dated: bool, options: LogOptions) -> float | None:
    days, hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    if seconds is None and not (dated or half or days):
        last_field = 1.0 if fraction else seconds_in(options.time_unit or "")
        if last_field not in (1.0, 60.0):
            return None
        if last_field == 1.0:
            hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    hour += 24 * int(days or 0)
    zone = 60 * int(sign + zone_hours) + int(sign + (zone_minutes or "0")) if sign else 0
    return 3600 * hour + 60 * (int(minutes) - zone) + float(f"{seconds or 0}.{fraction or 0}")


def _days(column: Column, dates: dict[str, int], order: str | None) -> np.ndarray:
    """Return the days since the first date, at the row where each date first appears."""
    first = cells.NUMERIC_DATE.fullmatch(next(iter(dates)))
    if order or not first or len(first[1]) == 4:
        orders = [order or "ymd"]
    elif first[2] == ".":
        orders = ["dmy"]
    else:
        orders = ["dmy", "mdy"] if len(first[4]) == 4 else ["dmy", "mdy", "ymd"]
    readings, unread = [], []
    for candidate in orders:
        days = np.zeros(len(column.rows), int)
        for date, index in dates.items():
            try:
                days[index] = _ordinal(date, candidate)
            except ValueError:
                unread.append((index, date))
                break
        else:
            readings.append(np.where(days > 0, days - days[0], 0))
    if not readings:
        index, date = max(unread)
        raise column.fault(index, f"'{date}' is not a date like those above (log.date_order).")
    if any((days != readings[0]).any() for days in readings):
        choices = " or ".join(f"log.date_order={candidate}" for candidate in orders)
        raise column.fault(0, f"'{next(iter(dates))}' can be read in two ways. Set {choices}.")
    return readings[0]


def _ordinal(date: str, order: str) -> int:
    if not (match := cells.NUMERIC_DATE.fullmatch(date)):
        return pd.Timestamp(date).toordinal()
    order = "ymd" if len(match[1]) == 4 else order
    parts = dict(zip(order, map(int, match.group(1, 3, 4)), strict=True))
    year = parts["y"] + (0 if parts["y"] > 99 else 1900 if parts["y"] > 68 else 2000)
    return datetime.date(year, parts["m"], parts["d"]).toordinal()
