"""Named arrays: MATLAB, NumPy, Parquet and DataFrames. A pickle in a file is never loaded."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from filterbench.bench.logs.cells import as_text
from filterbench.bench.logs.loadmat import load_variables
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
EXPORT_OBJECTS = (
    "MATLAB objects ({}), which cannot be decoded. Export plain arrays from MATLAB: for a "
    "timeseries, t = ts.Time; y = squeeze(ts.Data); save('log.mat', 't', 'y', '-v7'), and for a "
    "table, writetable(T, 'log.csv')."
)


def read_matlab(path: Path, options: LogOptions) -> LogTable:
    from scipy.io import matlab

    leaves = dict(named_leaves("", load_variables(path)))
    objects = [leaf for leaf in leaves.values() if isinstance(leaf, matlab.MatlabOpaque)]
    kinds = {kind.decode() for leaf in objects for kind in leaf.ravel()[0].tolist()[2:3]}
    unread = EXPORT_OBJECTS.format(", ".join(sorted(kinds))) if objects else ""
    return table_of_arrays("MATLAB", leaves, options, unread)


def read_numpy(path: Path, options: LogOptions) -> LogTable:
    loaded = np.load(path, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return table_of_arrays("NumPy", dict(named_leaves("", loaded)), options)
    with loaded:
        return table_of_arrays("NumPy", dict(named_leaves("", dict(loaded))), options)


def read_parquet(path: Path, options: LogOptions) -> LogTable:
    from pyarrow import parquet  # type: ignore[import-untyped, unused-ignore]

    with parquet.ParquetFile(path) as file:
        check_size(8 * file.metadata.num_rows * file.metadata.num_columns, "unpacked, it")
        frame = file.read().to_pandas()
    return read_frame(frame, options, "Parquet")


def read_frame(frame: pd.DataFrame, options: LogOptions, form: str = "DataFrame") -> LogTable:
    """The index is the first column, unless it only counts the rows or repeats a column."""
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
        columns += vector_column(name, _array(series), options)
    if not columns:
        raise NoDataError
    return LogTable(columns, [form])


def _array(series: pd.Series) -> np.ndarray:
    series = series.infer_objects()
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return series.dt.tz_convert(None).to_numpy()
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return series.to_numpy()
    if series.dtype.kind in "biuf":
        return series.to_numpy(float, na_value=np.nan)
    return series.astype(object).where(series.notna(), None).to_numpy()


def named_leaves(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Name what is nested as MATLAB would, with dots."""
    check_extent(depth=depth)
    if type(value) is np.ndarray and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, list) or (type(value) is np.ndarray and value.dtype.kind == "O"):
        value = dict(enumerate(np.atleast_1d(value) if not isinstance(value, list) else value, 1))
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from named_leaves(f"{name}.{key}" if name else str(key), part, depth + 1)
    else:
        yield name, value


def vector_column(name: str, values: np.ndarray, options: LogOptions) -> list[Column]:
    """Return the column of the rows that `options` ask for, if there are any."""
    part = slice((options.first_row or 1) - 1, options.last_row)
    rows = np.arange(1, len(values) + 1)[part]
    content: Any = values[part]
    if values.dtype.kind in "OUS":
        cells = np.char.decode(content, "utf-8", "replace") if values.dtype.kind == "S" else content
        content = "\n".join(map(as_text, cells.tolist()))
    # `v` finds `rig.v`.
    endings = [name.split(".", dots)[-1] for dots in range(1, min(name.count("."), MAX_DEPTH) + 1)]
    return [Column(name, content, rows, endings)] if len(rows) else []


def table_of_arrays(
    form: str, leaves: Mapping[str, Any], options: LogOptions, unread: str = ""
) -> LogTable:
    """`unread` tells of what else the file holds."""
    check_size(sum(getattr(leaf, "nbytes", 0) for leaf in leaves.values()), "unpacked, it")
    columns: list[Column] = []
    for name, leaf in leaves.items():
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
    if not columns:
        raise InputError(f"it holds only {unread}" if unread else "it holds no vector or matrix.")
    return LogTable(columns, [form], unread and f"The file also holds {unread}")
