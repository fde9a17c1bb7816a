"""This module reads a clock written with no colons, such as 95958 for 09:59:58."""

import numpy as np

from filterbench.bench.logs.options import PACKED_CLOCK, LogOptions
from filterbench.bench.logs.table import Column
from filterbench.bench.logs.time_axis.dates import DAY
from filterbench.bench.logs.units import split_unit

_MOST_DIGITS = 6  # of a second's fraction


def packed_seconds(column: Column, values: np.ndarray, options: LogOptions) -> np.ndarray | None:
    """Return the seconds since midnight, or None if these are plain numbers."""
    written = options.time_unit or split_unit(column.name)[1] or column.unit
    declared = PACKED_CLOCK.fullmatch(written.strip("()[] "))
    choices = range(_MOST_DIGITS + 1 if (values % 1 == 0).all() else 1)
    if declared and declared[1]:
        choices = range(len(declared[1]), len(declared[1]) + 1)
    readings = {digits: _unpacked(values / 10**digits) for digits in choices}
    valid = {digits: seconds for digits, seconds in readings.items() if not np.isnan(seconds).any()}
    jumping = [digits for digits in valid if _jumps(values / 10**digits, valid[digits])]
    if not declared:
        if jumping:
            raise column.error_at(
                0,
                f"the numbers of columns.time jump as a clock's would, were {values[0]:.15g} "
                "hours, minutes and seconds. Set log.time_unit=hhmmss, or their unit if they "
                "are plain numbers, such as log.time_unit=s.",
            )
        return None
    if not valid:
        index = max(np.isnan(seconds).argmax() for seconds in readings.values())
        raise column.error_at(index, f"{values[index]:.15g} is not a clock time, as hhmmss.")
    if jumping:
        return valid[min(jumping, key=lambda digits: _unevenness(valid[digits]))]
    if 0 not in valid and len(valid) > 1:
        keys = " or ".join(f"log.time_unit=hhmmss{'f' * digits}" for digits in valid)
        raise column.error_at(0, f"nothing shows which digits are a second's fraction. Set {keys}.")
    return valid[min(valid)]


def _unpacked(packed: np.ndarray) -> np.ndarray:
    """Convert hhmmss to seconds since midnight, with NaN where a number is no time of day."""
    hours, minutes, seconds = packed // 10_000, packed // 100 % 100, packed % 100
    is_clock = (packed >= 0) & (packed <= 240_000) & (minutes < 60) & (seconds < 60)
    return np.where(is_clock, 3600 * hours + 60 * minutes + seconds, np.nan).round(6)


def _jumps(packed: np.ndarray, seconds: np.ndarray) -> bool:
    """Say whether the numbers leap at a new minute or hour while the clock takes a usual step."""
    steps = np.stack([np.abs(np.diff(packed)), np.diff(seconds) % DAY])
    for field in (100, 10_000):
        carries = np.diff(packed // field) != 0
        if carries.any() and (others := ~carries & (steps[0] > 0)).any():
            plain, clock = np.median(steps[:, carries], 1) / np.median(steps[:, others], 1)
            if clock < 1.9 < plain:
                return True
    return False


def _unevenness(seconds: np.ndarray) -> float:
    steps = np.diff(seconds) % DAY
    return round(float(np.log(steps[steps > 0]).std()), 3)
