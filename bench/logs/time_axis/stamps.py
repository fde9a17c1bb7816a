"""This module converts dates, clock times and durations to seconds."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from filterbench.bench.logs import cells
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import Column, LogTable
from filterbench.bench.logs.time_axis.dates import DAY, HOUR, count_days
from filterbench.bench.logs.units import seconds_in
from filterbench.bench.logs.zone_names import STANDARD_TIME_OF

_EPOCH = np.datetime64("1970-01-01")


class Stamps(NamedTuple):
    """A column of stamps is read as seconds from an origin that means nothing."""

    seconds: np.ndarray
    is_time_of_day: bool = False  # there is no date
    local_starts: tuple[float, ...] = ()  # as in `Times`, but from midnight for a time of day


def holds_stamps(column: Column) -> bool:
    if isinstance(column.content, str):
        return cells.is_stamp(column.first())
    return column.content.dtype.kind in "mM"


def holds_durations(column: Column) -> bool:
    """Say whether the cells are like `2 days`, `1h 30m` or `PT90S`."""
    return bool(cells.DURATION.fullmatch(column.first()))


def date_and_clock(column: Column, table: LogTable) -> list[Column]:
    """Return the neighbouring date and clock columns that include `column`, or else it alone."""
    place = table.columns.index(column)
    for left in range(max(place - 1, 0), min(place + 1, len(table.columns) - 1)):
        pair = table.columns[left : left + 2]
        for date, clock in (pair, pair[::-1]):
            # 12.10.05 is a date too, so there the header has a say.
            is_dotted = cells.DOTTED_CLOCK.fullmatch(clock.first()) and not clock.is_named("date")
            is_clock = is_dotted or cells.CLOCK.fullmatch(clock.first())
            is_yearless = date.is_named("date") and cells.YEARLESS_DATE.fullmatch(date.first())
            is_date = is_yearless or cells.is_date(date.first())
            if is_clock and is_date and len(date.rows) == len(clock.rows):
                return [date, clock]
    return [column]


def read_stamps(column: Column, table: LogTable, options: LogOptions) -> Stamps:
    """Read a column of dates, clock times or durations."""
    starts: tuple[float, ...]
    if not isinstance(content := column.content, str):
        second = np.timedelta64(1, "s")
        is_local = content.dtype.kind == "M" and not column.is_utc
        starts = ((content[0] - _EPOCH) / second,) if is_local else ()
        return Stamps((content - content[0]) / second, local_starts=starts)
    if holds_durations(column):
        return Stamps(_durations(column))
    parts = [part.cells() for part in date_and_clock(column, table)]
    stamps = list(map(" ".join, zip(*parts, strict=True)))
    dates: dict[str, int] = {}  # each with its place among them
    date_of_row, seconds = np.empty(len(stamps), int), np.zeros(len(stamps))
    zones: list[str | int | None] = [None] * len(stamps)
    counts_days = False
    for index, stamp in enumerate(stamps):
        date, clock = cells.split_stamp(stamp)
        if cells.is_blank(stamp):
            raise column.error_at(index, "the time is missing.")
        if date not in dates:
            is_like_first = not dates or bool(date) != ("" in dates)
            if not (is_like_first and cells.is_stamp(stamp)):
                raise column.error_at(index, f"'{stamp[:60]}' is not a time like '{stamps[0]}'.")
        date_of_row[index] = dates.setdefault(date, len(dates))
        if clock:
            if (value := _clock_seconds(clock, bool(date), options)) is None:
                raise column.error_at(
                    index,
                    f"'{stamp}' may end in minutes or in seconds. Set log.time_unit=min or "
                    "log.time_unit=s.",
                )
            seconds[index], counts_days = value, counts_days or bool(clock[1])
            zones[index] = _zone(clock)
    is_local = set(zones) == {None}
    if not is_local:
        seconds -= _zone_offsets(column, zones)
    if "" in dates:
        is_time_of_day = not counts_days and seconds.max() <= DAY
        starts = (seconds[0],) if is_time_of_day and is_local else ()
        return Stamps((seconds - seconds[0]).round(9), is_time_of_day, starts)
    days, first_days = count_days(column, list(dates), date_of_row, seconds, options.date_order)
    starts = tuple(day * DAY + seconds[0] for day in first_days if is_local)
    return Stamps((days * DAY + (seconds - seconds[0])).round(9), local_starts=starts)


def _zone(clock: re.Match[str]) -> str | int | None:
    """Return a clock's seconds ahead of UTC, or else its zone's name, if it bears either."""
    name, sign, hours, minutes = clock.groups()[-4:]
    if sign:
        return HOUR * int(sign + hours) + 60 * int(sign + (minutes or "0"))
    return 0 if name and name.upper() in ("Z", "UTC", "GMT") else name


def _zone_offsets(column: Column, zones: list[str | int | None]) -> np.ndarray:
    """Return each row's seconds ahead of UTC, up to a constant that they all share."""
    distinct = list(dict.fromkeys(zones))
    if len(distinct) == 1 and isinstance(distinct[0], str):
        return np.zeros(len(zones))
    if set(distinct) == {0, None} or all(isinstance(zone, int) for zone in distinct):
        return np.array([zone or 0 for zone in zones])
    for summer, standard in STANDARD_TIME_OF.items():
        if set(distinct) == {summer, 0 if standard == "GMT" else standard}:
            return HOUR * np.array([zone == summer for zone in zones])
    raise column.error_at(
        zones.index(distinct[-1]),
        "the time zone differs from that of the rows above, and the stamps do not say by how much. "
        "Give every stamp its offset, such as +01:00.",
    )


def _durations(column: Column) -> np.ndarray:
    written = pd.Series(column.cells()).str.strip()
    spans = pd.to_timedelta(written.where(written.str.contains("[a-zA-Z:]")), errors="coerce")
    if spans.isna().any():
        index = spans.isna().argmax()
        raise column.error_at(index, f"'{written[index][:60]}' is not a duration.")
    return (spans - spans[0]).dt.total_seconds().to_numpy()


def _clock_seconds(clock: re.Match[str], dated: bool, options: LogOptions) -> float | None:
    days, hours, minutes, seconds, fraction, half = clock.groups()[:6]
    if seconds is None and not (dated or half or days):
        last_field = 1.0 if fraction else seconds_in(options.time_unit or "")
        if last_field not in (1.0, 60.0):
            return None
        if last_field == 1.0:
            hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    hour += 24 * int(days or 0)
    return HOUR * hour + 60 * int(minutes) + float(f"{seconds or 0}.{fraction or 0}")
