"""This module chooses the columns that hold a log's signals, its time and its runs."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from filterbench.bench.logs import long_form
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.runs import Runs, batch_column
from filterbench.bench.logs.table import Column, ColumnKey, LogTable
from filterbench.bench.logs.time_axis.clock_changes import without_clock_changes
from filterbench.bench.logs.time_axis.time_column import find_times
from filterbench.bench.logs.time_axis.times import Times, read_times
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

ColumnKeys = ColumnKey | Sequence[ColumnKey | None] | None

TRUTH = "{}_true"
ABSENT = Column("null", "", np.empty(0, int))  # holds the place of a channel that the log lacks


class ChosenColumns(NamedTuple):
    """This holds a table and the columns that were chosen from it."""

    table: LogTable
    signals: dict[str, list[Column]]  # by role: u, y, x and y_std
    times: Times | None
    runs: Runs


def wanted_names(keys: Mapping[str, Any], plant: Plant | None) -> tuple[str, ...]:
    """Return the names that will be looked for, whether given or the plant's own."""
    others = [keys.get("time"), keys.get("run")]
    return tuple(key for key in _signal_keys(keys, plant) + others if isinstance(key, str) and key)


def choose_columns(
    table: LogTable, plant: Plant | None, keys: Mapping[str, Any], options: LogOptions
) -> ChosenColumns:
    """Find the columns that `keys` name, and look for those that they leave out."""
    time, run = keys.get("time"), keys.get("run")
    names = [key for key in _signal_keys(keys, plant) if isinstance(key, str)]
    times = clock = None
    if tags := long_form.tag_column(table, names):
        truth = map(TRUTH.format, plant.states if plant and keys.get("x") is None else ())
        table, times, labels = long_form.pivot(table, tags, [*names, *truth], time, run, options)
    signals = _signals(table, plant, keys)
    if not tags:
        clock, labels = table.find_one(time, "time"), table.find_one(run, "run")
    taken = [column for role in ("y", "u", "x", "y_std") for column in _present(signals[role])]
    taken += filter(None, [clock, labels])
    if len({len(column.rows) for column in taken}) > 1:
        lengths = ", ".join(f"'{column.name}' has {len(column.rows)}" for column in taken)
        raise InputError(f"the columns differ in their numbers of rows: {lengths}.")
    runs = Runs.of(labels, len(taken[0].rows))
    if clock:
        times = read_times(clock, table, options)
    elif time is None and times is None:
        times = find_times(table, taken, runs, options)
        is_guessed = keys.get("y") is None and plant and "t" not in plant.outputs
        if not times and is_guessed and any(column.name == "t" for column in signals["y"]):
            raise InputError("'t' may be the time or the output T. Set columns.y.")
    if times and not tags:
        times = without_clock_changes(times, runs, options)
    is_all_signal = all(column in taken or not column.first() for column in table.columns)
    if table.empty_rows and is_all_signal and not times:
        raise InputError(
            f"row {table.empty_rows[0]} is empty, and no time column shows whether a sample is "
            "missing there. Set log.empty_rows=missing or log.empty_rows=skip."
        )
    if run is None and (batch := batch_column(table, taken)):
        log.warning(
            "Column '%s' changes, but the log is read as one run. Set columns.run=%s to start "
            "each batch from the prior, or else columns.run=false.",
            *(batch.name, batch.name),
        )
    return ChosenColumns(table, signals, times, runs)


def _listed(keys: ColumnKeys, default: Sequence[str] | None = None) -> list[ColumnKey | None]:
    keys = (default or ()) if keys is None else keys
    return list(keys) if isinstance(keys, Sequence) and not isinstance(keys, str) else [keys]


def _signal_keys(keys: Mapping[str, Any], plant: Plant | None) -> list[Any]:
    own = {"y": plant.outputs, "u": plant.inputs} if plant else {}
    roles = ("y", "u", "x", "y_std")
    return [key for role in roles for key in _listed(keys.get(role), own.get(role))]


def _signals(
    table: LogTable, plant: Plant | None, keys: Mapping[str, Any]
) -> dict[str, list[Column]]:
    y = _find(table, "y", keys.get("y"), plant.outputs if plant else None)
    u = _find(table, "u", keys.get("u"), plant.inputs if plant else None)
    if not y:
        names = ", ".join(column.name for column in table.columns)
        raise InputError(f"with no plant, columns.y must name the outputs, among: {names}.")
    if not _present(y):
        raise InputError("columns.y must name at least one column.")
    if (truth := keys.get("x")) is None and plant:
        truth = [name if table.matches(name) else None for name in map(TRUTH.format, plant.states)]
    x, y_std = _find(table, "x", truth, plant.states if plant else None), []
    if keys.get("y_std") is not None:
        y_std = _find(table, "y_std", keys["y_std"], [column.name for column in y])
    return {"u": u, "y": y, "x": x if _present(x) else [], "y_std": y_std}


def _find(
    table: LogTable, role: str, keys: ColumnKeys, names: Sequence[str] | None
) -> list[Column]:
    """Return a column for each of the plant's `names`, which are None if there is no plant."""
    may_lack, hint = role != "u" and names is not None, ""
    if may_lack and len(names or ()) > 1:
        hint = f"Where the log has no such column, put null (None in Python) in columns.{role}."
    columns = []
    for key in _listed(keys, names):
        if key is None and not may_lack:
            raise InputError(
                f"columns.{role} cannot hold null: only a plant's outputs and states may be absent."
            )
        columns += [ABSENT] if key is None else table.find(key, role, hint)
    if names is not None and len(columns) != len(names):
        raise InputError(
            f"columns.{role} needs a column for each of {list(names)}, but has "
            f"{[column.name for column in columns]}. {hint * (len(columns) < len(names))}".strip()
        )
    if role != "y_std":
        _warn_of_swaps(table, role, columns, names or ())
    return columns


def _warn_of_swaps(
    table: LogTable, role: str, columns: Sequence[Column], names: Sequence[str]
) -> None:
    for column, name in zip(columns, names, strict=False):
        named = [other for other in names if column in table.matches(other)]
        if named and name not in named:
            log.warning(
                "Column '%s' is read as %s, not as %s: columns.%s goes in the plant's order, %s.",
                *(column.name, name, named[0], role, ", ".join(names)),
            )
            return


def _present(columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if column is not ABSENT]
