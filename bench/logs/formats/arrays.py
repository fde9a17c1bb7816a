"""This module reads MATLAB, NumPy and Parquet files and DataFrames. It never loads a pickle."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from filterbench.bench.logs.cells import as_text
from filterbench.bench.logs.formats.loadmat import load_variables
from filterbench.bench.logs.layout.time_base import stated_interval
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import (
    MAX_DEPTH,
    Column,
    LogTable,
    NoDataError,
    check_extent,
    check_size,
)
from filterbench.plants.errors import InputError

_MOST_CHANNELS_OF_A_WIDE_MATRIX = 8
_TIME_OBJECTS = {"datetime", "duration", "string", "timeseries", "timetable"}
_EXPORT_OBJECTS = (
    "MATLAB objects ({}), which cannot be decoded. Export plain arrays from MATLAB: for a "
    "timeseries, t = ts.Time; y = squeeze(ts.Data); save('log.mat', 't', 'y', '-v7'), and for a "
    "table, writetable(T, 'log.csv')."
)


def read_matlab(path: Path, options: LogOptions) -> LogTable:
    from scipy.io import matlab

    leaves = dict(flatten("", load_variables(path)))
    objects = [leaf for leaf in leaves.values() if isinstance(leaf, matlab.MatlabOpaque)]
    return table_of_arrays("MATLAB", leaves, options, set(map(_matlab_class, objects)))


def _matlab_class(opaque: np.ndarray) -> str:
    """Return an object's class, which SciPy calls `_Class` since 1.18, and `s2` before that."""
    fields = [name for name in ("_Class", "s2") if name in (opaque.dtype.names or ())]
    return as_text(opaque.ravel()[0][fields[0]]) if fields and opaque.size else "unknown"


def read_numpy(path: Path, options: LogOptions) -> LogTable:
    loaded = np.load(path, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return table_of_arrays("NumPy", dict(flatten("", loaded)), options)
    with loaded:
        return table_of_arrays("NumPy", dict(flatten("", dict(loaded))), options)


def read_parquet(path: Path, options: LogOptions) -> LogTable:
    from pyarrow import parquet  # type: ignore[import-untyped, unused-ignore]

    with parquet.ParquetFile(path) as file:
        check_size(8 * file.metadata.num_rows * file.metadata.num_columns, "unpacked, it")
        frame = file.read().to_pandas()
    return read_frame(frame, options, "Parquet")


def read_frame(frame: pd.DataFrame, options: LogOptions, form: str = "DataFrame") -> LogTable:
    """Read a DataFrame. Its index comes first, unless it only counts rows or repeats a column."""
    check_extent(columns=frame.shape[1])
    index, named = frame.index, []
    if index.names != [None] or index.dtype.kind not in "iu":
        for level, name in enumerate(index.names):
            if name is None or name not in frame.columns:
                named.append((name or "index", pd.Series(index.get_level_values(level))))
    columns = []
    for label, series in (*named, *frame.items()):
        parts = label if isinstance(label, tuple) else (label,)
        name = ".".join(filter(None, map(str, parts)))
        series = series.infer_objects()
        for column in vector_column(name, _array(series), options):
            columns.append(replace(column, is_utc=isinstance(series.dtype, pd.DatetimeTZDtype)))
    if not columns:
        raise NoDataError
    return LogTable(columns, [form])


def _array(series: pd.Series) -> np.ndarray:
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return series.dt.tz_convert(None).to_numpy()
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return series.to_numpy()
    if series.dtype.kind in "biuf":
        return series.to_numpy(float, na_value=np.nan)
    return series.astype(object).where(series.notna(), None).to_numpy()


def flatten(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield each value of a nested structure with its dotted name, as MATLAB would write it."""
    check_extent(depth=depth)
    if (texts := _text_vector(value)) is not None:
        value = texts
    elif type(value) is np.ndarray and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, list) or _holds_objects(value):
        value = dict(enumerate(np.atleast_1d(value) if not isinstance(value, list) else value, 1))
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from flatten(f"{name}.{key}" if name else str(key), part, depth + 1)
    else:
        yield name, value


def _text_vector(value: Any) -> np.ndarray | None:
    """Return an array of strings, such as MATLAB's cell array of stamps, or None for any other."""
    if not _holds_objects(value) or value.ndim != 1:
        return None
    texts = ["" if getattr(cell, "size", 1) == 0 else cell for cell in value]
    return np.array(texts, object) if all(isinstance(t, str | bytes) for t in texts) else None


def vector_column(name: str, values: np.ndarray, options: LogOptions) -> list[Column]:
    """Return a vector's rows that `options` ask for as a list of one column, or of none."""
    part = slice((options.first_row or 1) - 1, options.last_row)
    rows = np.arange(1, len(values) + 1)[part]
    content: Any = values[part]
    if values.dtype.kind in "OUS":
        content = "\n".join(map(as_text, content.tolist()))
    # `v` finds `rig.v`.
    endings = [name.split(".", dots)[-1] for dots in range(1, min(name.count("."), MAX_DEPTH) + 1)]
    return [Column(name, content, rows, endings)] if len(rows) else []


def table_of_arrays(
    form: str,
    leaves: Mapping[str, Any],
    options: LogOptions,
    objects: Collection[str] = (),
    links: Collection[str] = (),
) -> LogTable:
    """Make columns of vectors and matrices. `objects` and `links` name what could not be read."""
    check_size(sum(getattr(leaf, "nbytes", 0) for leaf in leaves.values()), "unpacked, it")
    columns: list[Column] = []
    # Strings of any length come last, so that they do not move the positions of the numbers.
    for name, leaf in sorted(leaves.items(), key=lambda item: _holds_objects(item[1])):
        if type(leaf) is not np.ndarray or (array := leaf.squeeze()).ndim not in (1, 2):
            continue
        if array.ndim == 1:
            columns += vector_column(name or "1", array, options)
        elif array.size:
            if array.shape[1] > max(len(array), _MOST_CHANNELS_OF_A_WIDE_MATRIX):
                array = array.T
            check_extent(columns=array.shape[1])
            for place, values in enumerate(array.T, 1):
                for column in vector_column(name, values, options):
                    label = f"{name}.{place}".lstrip(".")
                    columns.append(replace(column, name=label, group=name))
    remarks = [_EXPORT_OBJECTS.format(", ".join(sorted(objects)))] if objects else []
    if links:
        remarks.append(f"links ({', '.join(list(links)[:9])}), which are never followed.")
    unread = " It holds ".join(remarks)
    if not columns:
        raise InputError(f"it holds only {unread}" if unread else "it holds no vector or matrix.")
    table = LogTable(columns, [form], unread and f"The file also holds {unread}")
    scalars = (f"{name} = {np.ravel(leaf)[0]}" for name, leaf in leaves.items() if _is_scalar(leaf))
    table.time_hint = table.advice if _TIME_OBJECTS & set(objects) else stated_interval(scalars)
    return table


def _holds_objects(leaf: Any) -> bool:
    return type(leaf) is np.ndarray and leaf.dtype.kind == "O"


def _is_scalar(leaf: Any) -> bool:
    return isinstance(leaf, int | float) or (type(leaf) is np.ndarray and leaf.size == 1)
