"""From a column of numbers, clock times or dates to the plant's own time."""

import datetime
import logging
import re

import numpy as np
import pandas as pd

from filterbench.bench.logs import cells
from filterbench.bench.logs.numbers import numbers
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import Column, LogTable, fold
from filterbench.bench.logs.units import seconds_in, split_unit
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

_DAY = 86400
_NAMES = ("time", "timestamp", "datetime", "date/time", "elapsedtime", "elapsed", "xvalue", "t")
_SERIAL_DAYS = (25_000, 75_000)  # a spreadsheet's numbers for the years 1968 to 2105


def guess_time_column(table: LogTable, taken: list[Column]) -> Column | None:
    """Return a column that is named for time or holds stamps, and is as long as the signals."""
    free = [c for c in table.columns if c not in taken and len(c.rows) == len(taken[0].rows)]
    for name in _NAMES:
        # A capital T is more often a temperature.
        found = [c for c in table.matches(name) if c in free and split_unit(c.name)[0] != "T"]
        if len(found) > 1:
            names = ", ".join(f"'{column.name}'" for column in found)
            raise InputError(f"the time could be any of {names}. Choose with columns.time.")
        if found:
            return found[0]
    stamped = (c for c in free if holds_stamps(c) or (c is free[0] and seconds_in(fold(c.name))))
    return next(stamped, None)


def times(column: Column, table: LogTable, plant: Plant | None, options: LogOptions) -> np.ndarray:
    """Return the times in the plant's unit, or else in seconds. Stamps count from the first."""
    wanted = plant.units.get("time") if plant else None
    if stamped := holds_stamps(column):
        values, unit = _elapsed(column, table, options), "s"
    else:
        values = numbers(column, table, options)
        written = (options.time_unit, split_unit(column.name)[1], column.unit, column.name)
        unit = next((unit for unit in written if unit and seconds_in(unit)), "")
    _check_order(column, values)
    if not unit:
        if plant:
            _check_scale(column, values, plant)
        return values
    if wanted is None and not stamped and not options.time_unit:
        if plant and seconds_in(unit) != 1:
            log.warning("%s has no units['time'], so times stay in %s.", plant.name, unit)
        return values
    have, want = seconds_in(unit), seconds_in(wanted or "s")
    if have is None or want is None:
        raise InputError(f"times in {unit} cannot be put in the plant's unit of time, '{wanted}'.")
    if stamped or have != want:
        source = "counted from the first stamp" if stamped else f"given in {unit.strip('()[]')}"
        table.form.append(f"time {source} and expressed in {wanted or 's'}")
    return values * (have / want) if have >= want else values / (want / have)


def holds_stamps(column: Column) -> bool:
    if isinstance(column.content, str):
        return cells.is_stamp(column.first())
    return column.content.dtype.kind in "mM"


def _check_order(column: Column, values: np.ndarray) -> None:
    if (gaps := np.flatnonzero(np.isnan(values))).size:
        raise column.fault(gaps[0], "the time is missing.")
    if (turns := np.flatnonzero(np.diff(values) < 0)).size:
        written = column.cells() if isinstance(column.content, str) else column.content
        before, after = (str(cell).strip() for cell in written[turns[0] : turns[0] + 2])
        raise column.fault(
            turns[0] + 1,
            f"time runs backwards, from {before} to {after}. To read a part, set log.first_row or "
            "log.last_row.",
        )


def _check_scale(column: Column, values: np.ndarray, plant: Plant) -> None:
    """Bare numbers are in the plant's unit, unless that is hard to believe."""
    steps = np.diff(values)
    if not (steps > 0).any() or "time" not in plant.units:
        return
    ratio = np.median(steps[steps > 0]) / plant.dt
    if _SERIAL_DAYS[0] < values[0] < _SERIAL_DAYS[1] and ratio < 0.02:
        raise column.fault(
            0,
            f"{values[0]:g} looks like a spreadsheet's count of days. Set log.time_unit=day, or "
            f"log.time_unit={plant.units['time']} if it is not.",
        )
    if ratio > 500:
        raise column.fault(
            0,
            f"rows are {ratio * plant.dt:g} apart, and plant.dt is {plant.dt:g} "
            f"{plant.units['time']}. Give the column's unit in log.time_unit.",
        )
    if not 0.05 < ratio < 20:
        log.warning(
            "Column '%s' is taken to be in %s, which puts %.3g of the plant's samples in a row. "
            "If it is not, set log.time_unit.",
            *(column.name, plant.units["time"], ratio),
        )


def _elapsed(column: Column, table: LogTable, options: LogOptions) -> np.ndarray:
    if not isinstance(column.content, str):
        return (column.content - column.content[0]) / np.timedelta64(1, "s")
    stamps = _whole_stamps(column, table)
    dates: dict[str, int] = {}  # each with the first row that has it
    firsts, seconds = np.empty(len(stamps), int), np.zeros(len(stamps))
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
            seconds[index] = value
    if "" in dates:
        passes_midnight = (np.diff(seconds, prepend=0) < -0.75 * _DAY) & (seconds.max() <= _DAY)
        days = passes_midnight.cumsum()
    else:
        days = _days(column, dates, options.date_order)[firsts]
    return (days * _DAY + (seconds - seconds[0])).round(9)


def _whole_stamps(column: Column, table: LogTable) -> list[str]:
    """Loggers often put the date and the clock in neighbouring columns."""
    place = table.columns.index(column)
    for left in range(max(place - 1, 0), min(place + 1, len(table.columns) - 1)):
        pair = table.columns[left : left + 2]
        for date, clock in (pair, pair[::-1]):
            if cells.is_date(date.first()) and cells.CLOCK.fullmatch(clock.first()):
                return [f"{d} {c}" for d, c in zip(date.cells(), clock.cells(), strict=True)]
    return column.cells()


def _clock_seconds(clock: re.Match[str], dated: bool, options: LogOptions) -> float | None:
    hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    if seconds is None and not (dated or half):
        last_field = 1.0 if fraction else seconds_in(options.time_unit or "")
        if last_field not in (1.0, 60.0):
            return None
        if last_field == 1.0:
            hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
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
