"""Measured logs: from a CSV file to a record, and back."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from filterbench.bench.record import Record
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

Column = str | int
"""A header, or a position from 1."""

MAX_BYTES = 2**30
_TRUTH = "{}_true"


def read_log(
    path: str | Path,
    plant: Plant,
    *,
    time: Column | None = None,
    u: Sequence[Column] | None = None,
    y: Sequence[Column] | None = None,
    x: Sequence[Column] | None = None,
) -> Record:
    """Read one run. Columns that are not given are looked for under the plant's own names."""
    path = Path(path)
    table = _read_table(path)
    truth = [_TRUTH.format(name) for name in plant.states]
    if x is None and set(truth) <= set(table.columns):
        x = truth
    if time is None and "time" in table.columns:
        time = "time"

    def signal(key: str, columns: Sequence[Column] | None, names: Sequence[str]) -> np.ndarray:
        chosen = [columns] if isinstance(columns, str | int) else columns or names
        if len(chosen) != len(names):
            raise InputError(f"columns.{key} needs a column for each of {list(names)}: {chosen}.")
        values = [_numbers(path, table, key, column) for column in chosen]
        return np.array(values).reshape(len(names), len(table)).T

    return Record(
        y=signal("y", y, plant.outputs),
        u=signal("u", u, plant.inputs),
        x=None if x is None else signal("x", x, plant.states),
        time=None if time is None else _numbers(path, table, "time", time),
    ).checked(plant)


def as_log(record: Record, plant: Plant) -> pd.DataFrame:
    """Return a record's first run as a table that `read_log` reads with no columns named."""
    names = ["time", *plant.inputs, *plant.outputs, *map(_TRUTH.format, plant.states)]
    values = np.column_stack([record.time, record.u[0], record.y[0], record.x[0]])
    return pd.DataFrame(values, columns=names)


def _read_table(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_BYTES / 2**30:g} GiB.")
    try:
        return pd.read_csv(path, index_col=False)
    except ValueError as error:
        raise InputError(f"{path} is not a plain CSV file: {error}") from None


def _numbers(path: Path, table: pd.DataFrame, key: str, column: Column) -> np.ndarray:
    if isinstance(column, int) and 1 <= column <= table.shape[1]:
        column = table.columns[column - 1]
    if column not in table.columns:
        raise unknown_name(f"column for columns.{key} in {path}:", column, table.columns)
    numbers = pd.to_numeric(table[column], errors="coerce")
    if (text := np.flatnonzero(numbers.isna() & table[column].notna())).size:
        cell = table[column].iloc[text[0]]
        raise InputError(f"{path}, row {text[0] + 2}, column '{column}': '{cell}' is not a number.")
    return numbers.to_numpy(dtype=float)
