"""Choose a table's columns, and make a record of them."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from filterbench.bench.data.record import Record
from filterbench.bench.logs.formats import read_table
from filterbench.bench.logs.numbers import numbers
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import Column, Key, Table
from filterbench.bench.logs.times import guess_time_column, times
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

Keys = Key | Sequence[Key] | None

_TRUTH = "{}_true"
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
    time: Key | None = None,
    u: Keys = None,
    y: Keys = None,
    x: Keys = None,
    **options: Any,
) -> Record:
    """Read one run from a text table, or a LabVIEW, Excel, MATLAB, Parquet or NumPy file.

    Columns are headers or positions from 1. Those not given are looked for under the plant's
    own names, and `time=False` ignores any time column. `options` are the `log` keys of the
    command line. With no plant, `y` must be given, and a log without times has `time` None.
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


def _choose(
    table: Table, plant: Plant | None, time: Key | None, u: Keys, y: Keys, x: Keys
) -> dict[str, list[Column]]:
    def find(role: str, keys: Keys, names: Sequence[str] | None) -> list[Column]:
        keys = (names or ()) if keys is None else keys
        listed = keys if isinstance(keys, Sequence) and not isinstance(keys, str) else [keys]
        columns = [column for key in listed for column in table.find(key, role)]
        if names is not None and len(columns) != len(names):
            raise InputError(
                f"columns.{role} needs a column for each of {list(names)}, but has "
                f"{[column.name for column in columns]}."
            )
        return columns

    inputs, outputs = (plant.inputs, plant.outputs) if plant else (None, None)
    chosen = {"y": find("y", y, outputs), "u": find("u", u, inputs)}
    if not chosen["y"]:
        names = ", ".join(column.name for column in table.columns)
        raise InputError(f"with no plant, columns.y must name the outputs, among: {names}.")
    truth = [_TRUTH.format(name) for name in plant.states] if plant else None
    has_truth = x is not None or (truth and all(map(table.matches, truth)))
    chosen["x"] = find("x", x, truth) if has_truth else []
    signals = [column for columns in chosen.values() for column in columns]
    if time is None:
        guess = guess_time_column(table, signals)
        chosen["time"] = [guess] if guess else []
        is_guessed = y is None and not guess and "t" not in (outputs or ())
        if is_guessed and any(column.name == "t" for column in chosen["y"]):
            raise InputError("'t' may be the time or the output T. Set columns.y.")
    else:
        chosen["time"] = [] if time is False else find("time", time, ["time"])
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
    table: Table, chosen: dict[str, list[Column]], plant: Plant | None, options: LogOptions
) -> Record:
    def signal(role: str) -> torch.Tensor:
        values = np.empty((len(chosen["y"][0].rows), len(chosen[role])))
        for index, column in enumerate(chosen[role]):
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


def _summary(path: Path, table: Table, chosen: dict[str, list[Column]]) -> str:
    rows = chosen["y"][0].rows
    roles = [
        f"{role} = {', '.join(column.name for column in chosen[role])}"
        for role in ("time", "u", "y", "x")
        if chosen[role]
    ]
    return (
        f"Read {len(rows)} samples from rows {rows[0]} to {rows[-1]} of {path.name} "
        f"({', '.join(table.form)}): {'; '.join(roles)}{'' if chosen['time'] else '; no time'}."
    )
