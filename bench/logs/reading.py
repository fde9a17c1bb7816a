"""Choose a table's columns, and make a record of them."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from filterbench.bench.core.record import Record
from filterbench.bench.logs.formats import read_table
from filterbench.bench.logs.long_form import refuse_long_form
from filterbench.bench.logs.numbers import numbers
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import Column, ColumnKey, LogTable
from filterbench.bench.logs.times import guess_time_column, times
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

ColumnKeys = ColumnKey | Sequence[ColumnKey | None] | None

_TRUTH = "{}_true"
_ABSENT = Column("null", "", np.empty(0, int))  # holds the place of a channel that the log lacks
_USUAL_CODES = (-999.0, -9999.0, -99999.0, -999.9, -999.25, 9999.0, 99999.0, 9.9e37, 9.91e37)


class NamedRecord(NamedTuple):
    """A record with the names of its columns, which name the signals where there is no plant."""

    record: Record
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


def read_log(
    path: str | Path,
    plant: Plant | None = None,
    *,
    time: ColumnKey | None = None,
    u: ColumnKeys = None,
    y: ColumnKeys = None,
    x: ColumnKeys = None,
    **options: Any,
) -> Record:
    """Read one run from a text table, or a LabVIEW, Excel, MATLAB, Parquet or NumPy file.

    Columns are headers or positions from 1. Those not given are looked for under the plant's
    own names, and `time=False` ignores any time column. None within `y` or `x` is a channel that
    the log lacks, and reads as NaN. `options` are the `log` keys of the command line. With no
    plant, `y` must be given, and a log without times has `time` None.
    """
    return read_named(path, plant, {"time": time, "u": u, "y": y, "x": x}, options).record


def read_named(
    path: str | Path, plant: Plant | None, columns: Mapping[str, Any], options: Mapping[str, Any]
) -> NamedRecord:
    path, settings = Path(path).expanduser(), LogOptions.checked(**options)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        table = read_table(path, settings)
        chosen = _choose(table, plant, **columns)
        record = _record(table, chosen, plant, settings)
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    log.info("%s", _summary(path, table, chosen))
    inputs, outputs = (tuple(column.name for column in chosen[role]) for role in "uy")
    return NamedRecord(record if plant is None else record.checked(plant), inputs, outputs)


def as_log(record: Record, plant: Plant) -> pd.DataFrame:
    """Return a record's first run as a table that `read_log` reads with no columns named."""
    record = record.checked(plant)
    names = ["time", *plant.inputs, *plant.outputs]
    parts = [record.time, record.u[0], record.y[0]]
    if record.x is not None:
        names, parts = [*names, *map(_TRUTH.format, plant.states)], [*parts, record.x[0]]
    return pd.DataFrame(np.column_stack(parts), columns=names)


def _find(
    table: LogTable, role: str, keys: ColumnKeys, names: Sequence[str] | None
) -> list[Column]:
    """Return a column for each of the plant's `names`, which are None if there is no plant."""
    keys = (names or ()) if keys is None else keys
    listed = keys if isinstance(keys, Sequence) and not isinstance(keys, str) else [keys]
    may_lack, hint = role in ("y", "x") and names is not None, ""
    if may_lack and len(names or ()) > 1:
        hint = f"Where the log has no such column, put null (None in Python) in columns.{role}."
    columns = []
    for key in listed:
        if key is None and not may_lack:
            raise InputError(
                f"columns.{role} cannot hold null: only a plant's outputs and states may be absent."
            )
        if isinstance(key, str) and not table.matches(key):
            refuse_long_form(table, key)
        columns += [_ABSENT] if key is None else table.find(key, role, hint)
    if names is not None and len(columns) != len(names):
        raise InputError(
            f"columns.{role} needs a column for each of {list(names)}, but has "
            f"{[column.name for column in columns]}. {hint * (len(columns) < len(names))}".strip()
        )
    return columns


def _present(columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if column is not _ABSENT]


def _choose(
    table: LogTable,
    plant: Plant | None,
    time: ColumnKey | None,
    u: ColumnKeys,
    y: ColumnKeys,
    x: ColumnKeys,
) -> dict[str, list[Column]]:
    inputs, outputs = (plant.inputs, plant.outputs) if plant else (None, None)
    chosen = {"y": _find(table, "y", y, outputs), "u": _find(table, "u", u, inputs)}
    if not chosen["y"]:
        names = ", ".join(column.name for column in table.columns)
        raise InputError(f"with no plant, columns.y must name the outputs, among: {names}.")
    if not _present(chosen["y"]):
        raise InputError("columns.y must name at least one column.")
    if x is None and plant:
        x = [name if table.matches(name) else None for name in map(_TRUTH.format, plant.states)]
    truth = _find(table, "x", x, plant.states if plant else None)
    chosen["x"] = truth if _present(truth) else []
    signals = [column for columns in chosen.values() for column in _present(columns)]
    if time is None:
        guess = guess_time_column(table, signals)
        chosen["time"] = [guess] if guess else []
        is_guessed = y is None and not guess and "t" not in (outputs or ())
        if is_guessed and any(column.name == "t" for column in chosen["y"]):
            raise InputError("'t' may be the time or the output T. Set columns.y.")
    else:
        chosen["time"] = [] if time is False else _find(table, "time", time, ["time"])
    if len({len(column.rows) for column in signals + chosen["time"]}) > 1:
        lengths = ", ".join(f"'{c.name}' has {len(c.rows)}" for c in signals + chosen["time"])
        raise InputError(f"the columns differ in their numbers of rows: {lengths}.")
    is_all_signal = all(column in signals or not column.first() for column in table.columns)
    if table.empty_rows and is_all_signal:
        raise InputError(
            f"row {table.empty_rows[0]} is empty, and no time column shows whether a sample is "
            "missing there. Set log.empty_rows=missing or log.empty_rows=skip."
        )
    return chosen


def _record(
    table: LogTable, chosen: dict[str, list[Column]], plant: Plant | None, options: LogOptions
) -> Record:
    def signal(role: str) -> torch.Tensor:
        values = np.full((len(_present(chosen["y"])[0].rows), len(chosen[role])), np.nan)
        for index, column in enumerate(chosen[role]):
            if column is _ABSENT:
                continue
            read = numbers(column, table, options)
            _warn_of_codes(column, read)
            if np.isnan(read).all():
                if role == "u" or (role == "y" and len(chosen["y"]) == 1):
                    raise InputError(f"column '{column.name}' (columns.{role}) has no values.")
                log.warning("Column '%s' has no values.", column.name)
            values[:, index] = _held(column, read) if role == "u" else read
        return torch.from_numpy(values)[None]

    time = [torch.from_numpy(times(column, table, plant, options)) for column in chosen["time"]]
    y, u, x = signal("y"), signal("u"), signal("x") if chosen["x"] else None
    if y.isnan().all():
        raise InputError("the columns of columns.y have no values.")
    return Record(y=y, u=u, x=x, time=time[0] if time else None)


def _held(column: Column, values: np.ndarray) -> np.ndarray:
    if not (gaps := np.flatnonzero(np.isnan(values))).size:
        return values
    log.warning(
        "Input '%s' is missing in %d rows, first in row %d. Its last value is held there%s.",
        *(column.name, len(gaps), column.rows[gaps[0]]),
        ", and its first is used before it" if gaps[0] == 0 else "",
    )
    return pd.Series(values).ffill().bfill().to_numpy()


def _warn_of_codes(column: Column, values: np.ndarray) -> None:
    if (suspect := np.isin(values, _USUAL_CODES)).any():
        index = suspect.argmax()
        if abs(values[index]) > 2 * np.fmax.reduce(np.abs(values[~suspect]), initial=0):
            log.warning(
                "Row %d of '%s' is %g, far from the rest. If that marks a gap, set log.missing=%g.",
                *(column.rows[index], column.name, values[index], values[index]),
            )


def _summary(path: Path, table: LogTable, chosen: dict[str, list[Column]]) -> str:
    rows = _present(chosen["y"])[0].rows
    roles = [
        f"{role} = {', '.join(column.name for column in chosen[role])}"
        for role in ("time", "u", "y", "x")
        if chosen[role]
    ]
    return (
        f"Read {len(rows)} samples from rows {rows[0]} to {rows[-1]} of {path.name} "
        f"({', '.join(table.form)}): {'; '.join(roles)}{'' if chosen['time'] else '; no time'}."
    )
