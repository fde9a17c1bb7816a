"""This module finds the column that holds the time.

Any column that is named for time, or holds stamps, is a candidate. One that restarts is set aside
while another runs on. Of the rest, a plain name wins. Otherwise they must agree.
"""

import logging
import re

import numpy as np

from filterbench.bench.logs import cells
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.runs import Runs
from filterbench.bench.logs.table import Column, LogTable, normalised
from filterbench.bench.logs.time_axis.dates import HOUR
from filterbench.bench.logs.time_axis.stamps import date_and_clock, holds_durations, holds_stamps
from filterbench.bench.logs.time_axis.times import Times, are_day_counts, read_times
from filterbench.bench.logs.units import seconds_in, split_unit
from filterbench.plants.errors import InputError

log = logging.getLogger(__name__)

_PLAIN_NAMES = ("time", "timestamp", "datetime", "elapsedtime", "elapsed", "xvalue", "t")
_TIME_WORDS = ".*time|(time)?stamp|elapsed"
_NOT_PLAIN = (len(_PLAIN_NAMES), 0)
_MOST_CANDIDATES = 50


def find_times(
    table: LogTable, taken: list[Column], runs: Runs | None, options: LogOptions
) -> Times | None:
    """Return the times of the best column not `taken`. With no `runs`, rows are in any order."""
    free = table.other_columns(taken)
    readings: list[Times] = []
    errors = []
    for column in sorted(_candidates(table, free, taken[0]), key=_name_rank)[:_MOST_CANDIDATES]:
        try:
            times = read_times(column, table, options)
        except InputError as error:
            if _name_rank(column) < _NOT_PLAIN and not readings:
                raise
            errors.append(error)
            continue
        if _is_clock(times, runs):
            readings.append(times)
    if readings:
        return _preferred(readings, table, runs, options)
    if errors:
        raise InputError(f"{errors[0]} If that column is not the time, set columns.time.")
    if waveforms := _waveform_times(taken):
        return waveforms
    if doubtful := next(filter(_looks_like_time, free), None):
        log.warning(
            "Column '%s' is not taken for the time, so rows are plant.dt apart. Name it in "
            "columns.time if it is, or else set columns.time=false.",
            doubtful.name,
        )
    elif table.time_hint:
        log.warning(
            "No column gives the time, so rows are plant.dt apart. If that is right, set "
            "columns.time=false. %s",
            table.time_hint,
        )
    return None


def _candidates(table: LogTable, free: list[Column], signal: Column) -> list[Column]:
    def is_candidate(column: Column) -> bool:
        if _name_rank(column) < _NOT_PLAIN:
            return True
        if holds_stamps(column):  # a date and its clock are one candidate
            pair = date_and_clock(column, table)
            return column is min(pair, key=_name_rank)
        is_unit = column is free[0] and bool(seconds_in(normalised(column.name)))
        is_named = is_unit or column.is_named(f"{_TIME_WORDS}|date|datum")
        return is_named and (column.holds_numbers() or holds_durations(column))

    found = list(filter(is_candidate, free))
    # Where each group of channels has a time of its own, a signal's own group decides.
    group = (signal.group or signal.name).rpartition(".")[0]
    return [c for c in found if group and c.name.rpartition(".")[0] == group] or found


def _name_rank(column: Column) -> tuple[int, int]:
    """Rank a column's header as a name for the time. A header that is just `time` is lowest."""
    ranks = [_NOT_PLAIN]
    for is_alias, label in ((False, column.name), *((True, alias) for alias in column.aliases)):
        name, unit = split_unit(label)
        letters = re.sub(r"[\W_]", "", normalised(name))
        # A capital T is more often a temperature, and t/h a flow.
        if letters in _PLAIN_NAMES and (letters != "t" or name.strip() == "t"):
            ranks.append((_PLAIN_NAMES.index(letters), 2 * is_alias + bool(unit)))
    return min(ranks)


def _is_clock(times: Times, runs: Runs | None) -> bool:
    """Say whether a candidate is a clock, and not a measured quantity such as `Residence time`."""
    column = times.column
    if times.are_stamps or _name_rank(column) < _NOT_PLAIN or seconds_in(normalised(column.name)):
        return True
    if not column.is_named(_TIME_WORDS) or np.isnan(times.values).mean() > 0.5:
        return False
    if runs is None or not len(steps := runs.diff(times.values)):
        return True
    return (steps > 0).sum() >= max(1, 2 * (steps < 0).sum())


def _preferred(
    readings: list[Times], table: LogTable, runs: Runs | None, options: LogOptions
) -> Times:
    if len(readings) == 1:
        return readings[0]
    order = runs or Runs.of(None, len(readings[0].values))
    if runs:
        running = [t for t in readings if _runs_on(t, runs, options)]
        readings = [t for t in running if not _restarts(t, running, runs)] or readings
    ranks = [(_name_rank(t.column), not _is_dated(t.column, table)) for t in readings]
    first, *others = (t for t, rank in zip(readings, ranks, strict=True) if rank == min(ranks))
    if rivals := [t for t in others if not _agree(first, t, order)]:
        names = ", ".join(f"'{times.column.name}'" for times in (first, *rivals))
        raise InputError(f"the time could be any of {names}. Choose with columns.time.")
    return first


def _runs_on(times: Times, runs: Runs, options: LogOptions) -> bool:
    """Say whether the times move, and never fall by more than a clock change that is undone."""
    allowed_fall = HOUR if options.timezone and times.local_starts else 0
    return bool((runs.diff(times.values) >= -allowed_fall).all() and np.ptp(times.values))


def _is_dated(column: Column, table: LogTable) -> bool:
    """Say whether a column has both a date and a clock, as no hour meter or step timer has."""
    if not isinstance(column.content, str):
        return column.content.dtype.kind == "M"
    return all(cells.split_stamp(" ".join(c.first() for c in date_and_clock(column, table))))


def _restarts(times: Times, others: list[Times], runs: Runs) -> bool:
    """Say whether a clock's fall is a restart rather than midnight.

    It is one if another clock keeps step with this one everywhere but there.
    """
    if times.midnights is None or not (falls := runs.diff(times.midnights) > 0).any():
        return False
    own = runs.diff(times.values)
    for other in others:
        steps = runs.diff(other.values) * (seconds_in(other.unit) or 1)
        if not other.unit and steps[~falls].any():
            steps *= own[~falls].sum() / steps[~falls].sum()
        differs = ~np.isclose(own, steps, rtol=0.01, atol=1)
        runs_on = other.midnights is None or not other.midnights.any()
        if runs_on and differs[falls].any() and not differs[~falls].any():
            return True
    return False


def _agree(first: Times, second: Times, runs: Runs) -> bool:
    """Say whether two clocks agree to a thousandth of their span, or to a stamp's rounding."""
    a, b = (runs.diff(t.values).cumsum() * (seconds_in(t.unit) or 1) for t in (first, second))
    rounding = 1 if first.are_stamps or second.are_stamps else 0
    return bool((np.abs(a - b) <= max(0.999 * rounding, 1e-3 * np.abs(a).max(initial=0))).all())


def _waveform_times(signals: list[Column]) -> Times | None:
    timed = {column.waveform: column for column in signals if column.waveform}
    if len(timed) > 1:
        names = " and ".join(f"'{column.name}'" for column in timed.values())
        raise InputError(
            f"the waveforms {names} start at other times, or have other rates. Set "
            "columns.time=false to pair their rows all the same."
        )
    for (_, offset, increment), column in timed.items():
        values = offset + increment * (column.rows - 1)
        return Times(Column("wf_increment", values, column.rows), values, "s")
    return None


def _looks_like_time(column: Column) -> bool:
    name, unit = split_unit(column.name)
    # In `T_min` and `l/min` the ending is no unit of this column's.
    is_set_off = re.search(r"[(\[{]|\s/|\sin\s", column.name[len(name) :])
    start = _rising_start(column)
    has_unit = seconds_in(column.unit) or (seconds_in(unit) and (is_set_off or len(start)))
    return bool(has_unit) or column.is_named(f"{_TIME_WORDS}|date") or are_day_counts(start)


def _rising_start(column: Column) -> np.ndarray:
    """Return the first few numbers of a column if they rise, and otherwise nothing."""
    start = column.take(np.arange(min(len(column.rows), 50))).labels()
    values = np.array([cells.as_number(cell.replace(",", "."), ".") for cell in start], float)
    return values if (np.diff(values) > 0).all() else values[:0]
