"""This module makes a record from a log."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from filterbench.bench.core.progress import activity
from filterbench.bench.core.record import Record
from filterbench.bench.logs.column_choice import (
    ABSENT,
    TRUTH,
    ChosenColumns,
    ColumnKeys,
    choose_columns,
    wanted_names,
)
from filterbench.bench.logs.formats.arrays import read_frame
from filterbench.bench.logs.formats.detection import read_table
from filterbench.bench.logs.numbers import numbers
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.runs import Runs
from filterbench.bench.logs.table import Column, ColumnKey
from filterbench.bench.logs.time_axis.times import plant_times
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

_USUAL_CODES = (-999.0, -9999.0, -99999.0, -999.9, -999.25, 9999.0, 99999.0, 9.9e37, 9.91e37)


class NamedRecord(NamedTuple):
    """This holds a record and its columns' names, which name the signals if there is no plant."""

    record: Record
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


def read_log(
    path: str | Path | pd.DataFrame,
    plant: Plant | None = None,
    *,
    time: ColumnKey | None = None,
    u: ColumnKeys = None,
    y: ColumnKeys = None,
    x: ColumnKeys = None,
    y_std: ColumnKeys = None,
    run: ColumnKey | None = None,
    **options: Any,
) -> Record:
    """Read a DataFrame, or a text, JSON lines, Excel, MATLAB, TDMS, Parquet or NumPy file.

    Columns are headers, tags or positions from 1. Those not given are looked for under the
    plant's own names, and `time=False` ignores any time column. None within `y`, `x` or `y_std`
    is a channel that the log lacks, and reads as NaN. `run` parts the log into batches. `options`
    are the `log` keys of the command line. With no plant, `y` must be given, and a log without
    times has `time` None.
    """
    columns = {"time": time, "u": u, "y": y, "x": x, "y_std": y_std, "run": run}
    return read_named(path, plant, columns, options).record


def read_named(
    source: str | Path | pd.DataFrame,
    plant: Plant | None,
    columns: Mapping[str, Any],
    options: Mapping[str, Any],
) -> NamedRecord:
    """Read a log as `read_log` does, and return its columns' names with the record."""
    settings = replace(LogOptions.checked(**options), wanted=wanted_names(columns, plant))
    is_frame = isinstance(source, pd.DataFrame)
    if not (is_frame or isinstance(source, str | PathLike)):
        raise InputError(f"A log is a file's path or a DataFrame, not {type(source).__name__}.")
    path = Path("the DataFrame" if is_frame else source).expanduser()
    if not (is_frame or path.is_file()):
        raise InputError(f"There is no file {path}.")
    try:
        with activity(reading := f"reading {path.name}"):
            table = read_frame(source, settings) if is_frame else read_table(path, settings)
        with activity(reading), np.errstate(over="ignore", invalid="ignore"):
            choice = choose_columns(table, plant, columns, settings)
            record = _record(choice, plant, settings)
        record = record if plant is None else record.checked(plant)
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    log.info("%s", _summary(path, choice))
    inputs, outputs = (tuple(column.name for column in choice.signals[role]) for role in "uy")
    return NamedRecord(record, inputs, outputs)


def as_log(record: Record, plant: Plant) -> pd.DataFrame:
    """Return a record's first run as a table that `read_log` reads with no columns named."""
    record = record.checked(plant)
    names = ["time", *plant.inputs, *plant.outputs]
    parts = [torch.atleast_2d(record.time)[0], record.u[0], record.y[0]]
    if record.x is not None:
        names, parts = [*names, *map(TRUTH.format, plant.states)], [*parts, record.x[0]]
    return pd.DataFrame(np.column_stack(parts), columns=names)


def _record(choice: ChosenColumns, plant: Plant | None, options: LogOptions) -> Record:
    table, signals, times, runs = choice

    def signal(role: str) -> torch.Tensor:
        values = np.full((len(runs.index), len(signals[role])), np.nan)
        for index, column in enumerate(signals[role]):
            if column is ABSENT:
                continue
            read = numbers(column, table, options)
            _warn_of_codes(column, read)
            if np.isnan(read).all():
                if role == "u" or (role == "y" and len(signals["y"]) == 1):
                    raise InputError(f"column '{column.name}' (columns.{role}) has no values.")
                log.warning("Column '%s' has no values.", column.name)
            if role == "y_std" and (negative := np.flatnonzero(read < 0)).size:
                raise column.error_at(negative[0], "a standard deviation cannot be negative.")
            values[:, index] = _hold_last_value(column, read, runs) if role == "u" else read
        return torch.from_numpy(runs.by_run(values))

    time = None
    if times is not None:
        by_run = torch.from_numpy(runs.by_run(plant_times(times, table, runs, plant, options)))
        time = by_run if runs.labels else by_run[0]
    y, u = signal("y"), signal("u")
    if y.isnan().all():
        raise InputError("the columns of columns.y have no values.")
    x, y_std = (signal(role) if signals[role] else None for role in ("x", "y_std"))
    lengths = runs.labels and tuple(np.bincount(runs.index).tolist())
    return Record(y=y, u=u, x=x, time=time, y_std=y_std, labels=runs.labels, lengths=lengths)


def _hold_last_value(column: Column, values: np.ndarray, runs: Runs) -> np.ndarray:
    """Fill each gap in an input with the last value of its run, and warn of it."""
    if not (gaps := np.flatnonzero(np.isnan(values))).size:
        return values
    held = pd.Series(values).groupby(runs.index).ffill()
    filled = held.groupby(runs.index).bfill()
    if filled.isna().any():
        raise column.error_at(filled.isna().argmax(), "this input has no value in the whole run.")
    log.warning(
        "Input '%s' is missing in %d rows, first in row %d. Its last value is held there%s.",
        *(column.name, len(gaps), column.rows[gaps[0]]),
        ", and its first is used before it" if held.isna().any() else "",
    )
    return filled.to_numpy(copy=True)


def _warn_of_codes(column: Column, values: np.ndarray) -> None:
    if (suspect := np.isin(values, _USUAL_CODES)).any():
        index = suspect.argmax()
        if abs(values[index]) > 2 * np.fmax.reduce(np.abs(values[~suspect]), initial=0):
            log.warning(
                "Row %d of '%s' is %g, far from the rest. If that marks a gap, set log.missing=%g.",
                *(column.rows[index], column.name, values[index], values[index]),
            )


def _summary(path: Path, choice: ChosenColumns) -> str:
    table, signals, times, runs = choice
    rows = next(column.rows for column in signals["y"] if column is not ABSENT)
    roles = {"time": [times.column] if times else []} | signals
    named = [f"{role} = {', '.join(c.name for c in each)}" for role, each in roles.items() if each]
    return (
        f"Read {len(rows)} samples{f' in {len(runs.labels)} runs' if runs.labels else ''} from "
        f"rows {rows.min()} to {rows.max()} of {path.name} ({', '.join(table.form)}): "
        f"{'; '.join(named)}{'' if times else '; no time'}."
    )
