"""This module reads a historian's export, which has a tag, a time and a value in each row."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from filterbench.bench.logs.numbers import numbers
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.runs import Runs, batch_column
from filterbench.bench.logs.table import MAX_COLUMNS, Column, LogTable, check_size
from filterbench.bench.logs.time_axis.clock_changes import without_clock_changes
from filterbench.bench.logs.time_axis.dates import DAY
from filterbench.bench.logs.time_axis.stamps import holds_stamps
from filterbench.bench.logs.time_axis.time_column import find_times
from filterbench.bench.logs.time_axis.times import Times, check_present, read_times
from filterbench.plants.errors import InputError

_TAG_WORDS = "tag|tagname|tagid|name|signal|channel|sensor|variable|point"
_VALUE_WORDS = "value|val|reading|measurement|result|pv"
_REMARK_WORDS = "quality|status|flags?|id|index|no|unit"


class Pivoted(NamedTuple):
    """This holds a log in long form after its tags have become columns."""

    table: LogTable  # a column for each tag
    times: Times
    labels: Column | None  # of the runs


def tag_column(table: LogTable, names: list[str]) -> Column | None:
    """Return the column that holds, as a value, a name that heads no column."""
    if not (lacking := [name for name in names if not table.matches(name)]):
        return None
    for column in table.columns:
        is_text = isinstance(column.content, str) and not column.holds_numbers()
        if (is_text or column.is_named(_TAG_WORDS)) and not holds_stamps(column):
            tags = _as_headers(column, lacking)
            if any(map(tags.matches, lacking)):
                return column
    return None


def pivot(
    table: LogTable, tags: Column, names: list[str], time: Any, run: Any, options: LogOptions
) -> Pivoted:
    """Give each tag among `names` a column, with a row for each of their times."""
    headers = _as_headers(tags, names)
    chosen = list(dict.fromkeys(found.name for name in names for found in headers.matches(name)))
    tag_of_row = pd.Index(chosen).get_indexer(tags.labels())
    kept = np.flatnonzero(tag_of_row >= 0)
    whole = [column for column in table.columns if len(column.rows) == len(tags.rows)]
    table = replace(table, columns=[column.take(kept) for column in whole], empty_rows=[])
    tags, tag_of_row = table.columns[whole.index(tags)], tag_of_row[kept]

    labels = table.find_one(run, "run")
    taken = [tags, *filter(None, [labels])]
    times = _times(table, taken, tag_of_row, time, options)
    run_of_row = Runs.of(labels, len(kept)).index
    times = without_clock_changes(times, Runs(run_of_row * len(chosen) + tag_of_row), options)
    source = _value_column(table, [*taken, times.column], options)
    values = numbers(source, table, options, tag_of_row)
    keys = np.column_stack([run_of_row, times.values])
    _, firsts, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    check_size(8 * len(firsts) * len(chosen), "with a column for each tag, it")
    columns = []
    for number, tag in enumerate(chosen):
        own = np.flatnonzero(tag_of_row == number)[::-1]
        last = own[np.unique(places[own], return_index=True)[1]]
        readings, rows = np.full(len(firsts), np.nan), tags.rows[firsts]
        readings[places[last]], rows[places[last]] = values[last], tags.rows[last]
        columns.append(Column(tag, readings, rows))
    if run is None and (batch := batch_column(table, taken)):
        columns.append(batch.take(firsts))
    table.form.append(f"long form, with tags in '{tags.name}' and values in '{source.name}'")
    others = [other for other in headers.columns if other.name not in chosen]
    return Pivoted(
        LogTable(columns + others, table.form),
        Times(times.column.take(firsts), times.values[firsts], times.unit, times.are_stamps),
        labels and labels.take(firsts),
    )


def _as_headers(tags: Column, names: list[str]) -> LogTable:
    """Return the tags as a table's headers, so that they are matched as headers are.

    Among very many tags, only an exact name is sure to be found.
    """
    distinct = dict.fromkeys(tags.labels())
    listed = dict.fromkeys([*list(distinct)[:MAX_COLUMNS], *filter(distinct.__contains__, names)])
    return LogTable([Column(tag, "", tags.rows[:0]) for tag in listed], [])


def _times(
    table: LogTable, taken: list[Column], tag_of_row: np.ndarray, time: Any, options: LogOptions
) -> Times:
    clock = table.find_one(time, "time")
    times = read_times(clock, table, options) if clock else find_times(table, taken, None, options)
    if times is None or time is False:
        raise InputError("it is in long form, so columns.time must name its times.")
    check_present(times.column, times.values)
    starts = np.diff(tag_of_row, prepend=-1) != 0
    if times.midnights is not None and starts.sum() == tag_of_row.max() + 1:
        # Listed tag by tag, a clock that falls at a new tag has not passed midnight.
        before = np.maximum.accumulate(np.where(starts, times.midnights, 0))
        return times._replace(values=times.values - DAY * before)
    return times


def _value_column(table: LogTable, taken: list[Column], options: LogOptions) -> Column:
    if given := table.find_one(options.value_column, "y"):
        return given
    free = table.other_columns(taken)
    unremarked = [column for column in free if not column.is_named(_REMARK_WORDS)]
    found = (
        [column for column in table.matches("value") if column in free]
        or [column for column in unremarked if column.is_named(_VALUE_WORDS)]
        or [column for column in unremarked if column.holds_numbers()]
        or free
    )
    if len(found) != 1:
        names = ", ".join(f"'{column.name}'" for column in found) or "none"
        raise InputError(
            f"it is in long form, and the columns that could hold the readings are: {names}. "
            "Choose with log.value_column."
        )
    return found[0]
