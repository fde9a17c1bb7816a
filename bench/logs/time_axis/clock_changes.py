"""Local clocks skip an hour in spring and repeat one in autumn. This module undoes that."""

import logging
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.runs import Runs
from filterbench.bench.logs.table import Column
from filterbench.bench.logs.time_axis.dates import DAY, HOUR
from filterbench.bench.logs.time_axis.times import Times, check_present

log = logging.getLogger(__name__)

# There is one zone for each widespread rule of when the clocks change.
_USUAL_ZONES = (
    "Europe/Berlin Europe/London Europe/Helsinki America/New_York America/Mexico_City "
    "America/Santiago America/Sao_Paulo Australia/Sydney Pacific/Auckland Asia/Jerusalem "
    "Africa/Cairo"
).split()
_LONGEST_STEP = 7 * DAY  # in a longer one, an hour is too little to warn of


def without_clock_changes(times: Times, runs: Runs, options: LogOptions) -> Times:
    """Return elapsed times for stamps in `log.timezone`. With no zone, report a likely change.

    Within each of `runs`, the rows are in order of time, or in the reverse order.
    """
    column = times.column
    check_present(column, times.values)
    if options.timezone is None:
        if not column.is_named("utc|gmt") and (times.values % DAY).any():
            for start in times.local_starts:
                _report_change(column, start + times.values, runs)
        return times
    if not times.local_starts:
        log.warning(
            "log.timezone is not used, since column '%s' does not hold local times with a full "
            "date.",
            column.name,
        )
        return times
    if len(times.local_starts) > 1:
        for start in times.local_starts:
            if np.ptp(_possible_offsets(start + times.values, options.timezone)) != 0:
                raise column.error_at(
                    0, "a clock change depends on the order of day and month. Set log.date_order."
                )
    offsets = _offsets(column, times.local_starts[0] + times.values, runs, options.timezone)
    return times._replace(values=times.values - (offsets - offsets[0]), local_starts=())


def _possible_offsets(local: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the seconds ahead of UTC on the first and on the last pass through each local time.

    The two differ only in a repeated hour, and are NaN in a skipped one.
    """
    stamps = pd.DatetimeIndex(np.floor(local).astype("datetime64[s]"))
    offsets = []
    for is_summer in (True, False):
        zoned = stamps.tz_localize(ZoneInfo(zone), np.full(len(local), is_summer), "NaT")
        offsets.append((stamps - zoned.tz_convert(None)).total_seconds().to_numpy())
    return np.maximum(*offsets), np.minimum(*offsets)


def _in_order(local: np.ndarray, runs: Runs) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the rows run by run, oldest first, with the step before each and the usual step.

    The steps are NaN at the start of a run, and there is one more NaN after the last row.
    """
    order = runs.index.argsort(kind="stable")
    if np.sign(runs.diff(local)).sum() < -1:
        order = order[::-1]
    steps = np.where(np.diff(runs.index[order]) == 0, np.diff(local[order]), np.nan)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else HOUR
    return order, np.concatenate([[np.nan], steps, [np.nan]]), usual


def _offsets(column: Column, local: np.ndarray, runs: Runs, zone: str) -> np.ndarray:
    """Return each row's seconds ahead of UTC."""
    offsets, later = _possible_offsets(local, zone)
    if (skipped := np.flatnonzero(np.isnan(offsets))).size:
        raise column.error_at(
            skipped[0],
            f"{_written(local[skipped[0]])} does not exist in {zone}, where a clock change skips "
            "it. If this clock is never changed, set log.timezone=UTC.",
        )
    order, steps, usual = _in_order(local, runs)
    repeated = np.flatnonzero((offsets != later)[order])
    is_same_hour = (np.diff(repeated) == 1) & (np.abs(steps[repeated[1:]]) < DAY)
    doubtful = []
    for places in np.split(repeated, np.flatnonzero(~is_same_hour) + 1) if repeated.size else ():
        count = _rows_before_change(steps[places[0] : places[-1] + 2], usual)
        if count is None:
            doubtful.append(order[places[0]])
        else:
            offsets[order[places[count:]]] = later[order[places[count:]]]
    if doubtful:
        log.warning(
            "Row %d of '%s' is in the hour that a clock change repeats, and nothing shows in which "
            "pass. The first is taken, so the rows of that hour may be an hour early.",
            *(column.rows[min(doubtful)], column.name),
        )
    return offsets


def _rows_before_change(steps: np.ndarray, usual: float) -> int | None:
    """Return how many rows of a repeated hour are of its first pass, or None if that is in doubt.

    `steps` lead into, through and out of the hour. The change shortens one of them.
    """
    is_short = steps < 0 if (steps < 0).any() else steps <= usual - HOUR / 2
    if is_short.any():
        return int(is_short.argmax()) if is_short.sum() == 1 else None
    # A run that starts or ends within the hour may have the change outside it.
    is_outside = np.isnan(steps)
    if is_outside.any() and not (steps > usual + HOUR / 2).any():
        return int(is_outside.argmax())
    return None


def _report_change(column: Column, local: np.ndarray, runs: Runs) -> None:
    """Warn of an unusual step at a time when clocks are changed, and refuse a backward one."""
    order, steps, usual = _in_order(local, runs)
    is_unusual = (np.abs(steps - usual) >= HOUR / 2) & (steps >= -HOUR) & (steps < _LONGEST_STEP)
    places = np.flatnonzero(is_unusual)
    before, after = local[order[places - 1]], local[order[places]]
    for zone in _USUAL_ZONES if places.size else ():
        change = _possible_offsets(before, zone)[0] - _possible_offsets(after, zone)[1]
        if (found := np.flatnonzero(np.abs(change) > 0)).size:
            first = found[0]
            doubt = column.error_at(
                order[places[first]],
                f"the step from {_written(before[first])} to {_written(after[first])} may cross a "
                "clock change for daylight saving, and so be an hour out. Name the clock's zone, "
                f"as in log.timezone={zone}, or set log.timezone=UTC if it is never changed.",
            )
            if after[first] < before[first]:
                raise doubt
            log.warning("In %s", doubt)
            return


def _written(local: float) -> str:
    return str(np.datetime64(int(local), "s")).replace("T", " ")
