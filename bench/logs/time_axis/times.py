"""This module converts a column of numbers, clock times or dates to the plant's own time."""

import logging
from typing import NamedTuple

import numpy as np

from filterbench.bench.logs.numbers import numbers
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.runs import Runs, batch_column
from filterbench.bench.logs.table import Column, LogTable
from filterbench.bench.logs.time_axis import stamps
from filterbench.bench.logs.time_axis.dates import DAY
from filterbench.bench.logs.time_axis.packed_clock import packed_seconds
from filterbench.bench.logs.time_axis.stamps import Stamps
from filterbench.bench.logs.units import seconds_in, split_unit
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

_DAY_COUNTS = (25_000, 75_000)  # a spreadsheet's numbers for the years 1968 to 2105
_DAY_COUNT_OF_1970 = 25_569


class Times(NamedTuple):
    """This holds the times that a column gives, before they are put in the plant's unit."""

    column: Column
    values: np.ndarray
    unit: str = ""  # empty for bare numbers
    are_stamps: bool = False  # in seconds, from an origin that means nothing
    midnights: np.ndarray | None = None  # how many a clock with no date is taken to have passed
    local_starts: tuple[float, ...] = ()
    """Stamps with a full date and no zone have a value of 0 at this many seconds since 1970, by
    their own clock. There are several if the order of day and month is in doubt."""


def read_times(column: Column, table: LogTable, options: LogOptions) -> Times:
    """Read a column of numbers, stamps, durations or a spreadsheet's day counts as times."""
    if stamps.holds_stamps(column) or stamps.holds_durations(column):
        return _from_stamps(column, table, options, stamps.read_stamps(column, table, options))
    values = numbers(column, table, options)
    written = (options.time_unit, split_unit(column.name)[1], column.unit, column.name)
    unit = next((unit for unit in written if unit and seconds_in(unit)), "")
    if (seconds := None if unit else packed_seconds(column, values, options)) is not None:
        return _from_stamps(column, table, options, Stamps(seconds, True, (0,)))
    may_be_days = not unit or (options.timezone and seconds_in(unit) == DAY)
    if may_be_days and _holds_day_counts(column, values, options):
        start = round((values[0] - _DAY_COUNT_OF_1970) * DAY, 3)
        seconds = ((values - values[0]) * DAY).round(3)
        return Times(column, seconds, "s", True, local_starts=(start,))
    if not unit and 0 <= values.min() <= values.max() < 1 and _dates(column, table, options).any():
        return _from_stamps(column, table, options, Stamps((values * DAY).round(3), True, (0,)))
    return Times(column, values, unit)


def plant_times(
    times: Times, table: LogTable, runs: Runs, plant: Plant | None, options: LogOptions
) -> np.ndarray:
    """Return the times in the plant's unit, or else in seconds. Stamps count from a run's first."""
    column, values, unit, are_stamps, *_ = times
    wanted = plant.units.get("time") if plant else None
    _check_order(column, values, table, runs)
    if are_stamps:
        firsts = np.unique(runs.index, return_index=True)[1]
        values = (values - values[firsts][runs.index]).round(9)
    if not unit:
        _check_scale(column, values, runs.diff(values), plant)
        return values
    if wanted is None and not are_stamps and not options.time_unit:
        if plant and seconds_in(unit) != 1:
            log.warning("%s has no units['time'], so times stay in %s.", plant.name, unit)
        return values
    have, want = seconds_in(unit), seconds_in(wanted or "s")
    if have is None or want is None:
        raise InputError(f"times in {unit} cannot be put in the plant's unit of time, '{wanted}'.")
    if are_stamps or have != want:
        source = "counted from the first stamp" if are_stamps else f"given in {unit.strip('()[]')}"
        table.form.append(f"time {source} and expressed in {wanted or 's'}")
    return values * (have / want) if have >= want else values / (want / have)


def check_present(column: Column, values: np.ndarray) -> None:
    if (gaps := np.flatnonzero(np.isnan(values))).size:
        raise column.error_at(gaps[0], "the time is missing.")


def _from_stamps(column: Column, table: LogTable, options: LogOptions, read: Stamps) -> Times:
    """Make times of stamps. A time of day takes its date from the next column if it can.

    Otherwise it is taken to pass midnight wherever it falls by most of a day.
    """
    seconds = read.seconds
    if not read.is_time_of_day:
        return Times(column, seconds, "s", True, local_starts=read.local_starts)
    if (dates := _dates(column, table, options)).any():
        starts = tuple(start + DAY * (dates[0] - _DAY_COUNT_OF_1970) for start in read.local_starts)
        return Times(column, seconds + DAY * (dates - dates[0]), "s", True, local_starts=starts)
    midnights = (np.diff(seconds, prepend=seconds[0]) < -0.75 * DAY).cumsum()
    return Times(column, seconds + DAY * midnights, "s", True, midnights)


def _dates(column: Column, table: LogTable, options: LogOptions) -> np.ndarray:
    """Return the whole day counts beside a column, or nothing."""
    place = table.columns.index(column)
    for other in table.other_columns([column], table.columns[max(place - 1, 0) : place + 2]):
        if other.is_named("date") and other.holds_numbers():
            days = numbers(other, table, options)
            if are_day_counts(days) and (days % 1 == 0).all():
                return days
    return np.empty(0)


def _holds_day_counts(column: Column, values: np.ndarray, options: LogOptions) -> bool:
    is_dated = options.timezone is not None or column.is_named("date|datetime|datum")
    return is_dated and are_day_counts(values[~np.isnan(values)])


def are_day_counts(values: np.ndarray) -> bool:
    return bool(len(values)) and _DAY_COUNTS[0] < values.min() <= values.max() < _DAY_COUNTS[1]


def _check_order(column: Column, values: np.ndarray, table: LogTable, runs: Runs) -> None:
    check_present(column, values)
    if (turns := np.flatnonzero(runs.diff(values) < 0)).size:
        before, after = (rows[turns[0]] for rows in runs.steps)
        written, batch = column.labels(), batch_column(table, [column])
        raise column.error_at(
            after,
            f"time runs backwards, from {written[before]} to {written[after]}. If a new batch "
            f"starts there, set columns.run{f'={batch.name}' if batch else ''}. To read a part, "
            "set log.first_row or log.last_row. To take the rows as plant.dt apart, set "
            "columns.time=false.",
        )


def _check_scale(
    column: Column, values: np.ndarray, steps: np.ndarray, plant: Plant | None
) -> None:
    """Warn of or refuse times with no unit that are unlikely to be in the plant's unit."""
    if not (steps > 0).any():
        return
    unit = plant.units.get("time") if plant else None
    ratio = np.median(steps[steps > 0]) / plant.dt if plant and unit else 1
    is_crowded = ratio < 0.02 and are_day_counts(values[:1])
    if is_crowded or are_day_counts(values):
        doubt = column.error_at(
            0,
            f"{values[0]:g} in columns.time looks like a spreadsheet's count of days. Set "
            f"log.time_unit=day, or log.time_unit={unit or 's'} if it is not.",
        )
        if is_crowded:
            raise doubt
        log.warning("In %s", doubt)
    if not (plant and unit):
        return
    if ratio > 500:
        raise column.error_at(
            0,
            f"rows are {ratio * plant.dt:g} apart, and plant.dt is {plant.dt:g} "
            f"{unit}. Give the column's unit in log.time_unit.",
        )
    if not 0.05 < ratio < 20:
        log.warning(
            "Column '%s' is taken to be in %s, which puts %.3g of the plant's samples in a row. "
            "If it is not, set log.time_unit.",
            *(column.name, unit, ratio),
        )
