"""Files of named arrays: MATLAB, NumPy and Parquet. Nothing is ever unpickled."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import Column, LogTable, check_size
from filterbench.plants.errors import InputError

_MOST_CHANNELS_OF_A_WIDE_MATRIX = 8
_EXPORT_OBJECTS = (
    "MATLAB objects ({}), which SciPy cannot decode. Export plain arrays from MATLAB: for a "
    "timeseries, t = ts.Time; y = squeeze(ts.Data); save('log.mat', 't', 'y', '-v7'), and for a "
    "table, writetable(T, 'log.csv')."
)


def read_matlab(path: Path, options: LogOptions) -> LogTable:
    from scipy.io import loadmat, matlab

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", matlab.MatReadWarning)  # every object is named None
        if matlab.matfile_version(file)[0] == 2:
            raise InputError("it is a MATLAB 7.3 file. Save it again with save(..., '-v7').")
        loaded = loadmat(file, simplify_cells=True)
    leaves = dict(_leaves("", {k: v for k, v in loaded.items() if not k.startswith("__")}))
    objects = [leaf for leaf in leaves.values() if isinstance(leaf, matlab.MatlabOpaque)]
    kinds = {kind.decode() for leaf in objects for kind in leaf.ravel()[0].tolist()[2:3]}
    advice = _EXPORT_OBJECTS.format(", ".join(sorted(kinds))) if objects else ""
    table = _table("MATLAB", leaves, options, f"it holds only {advice}" if advice else "")
    table.advice = advice and f"The file also holds {advice}"
    return table


def read_numpy(path: Path, options: LogOptions) -> LogTable:
    loaded = np.load(path, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return _table("NumPy", dict(_leaves("", loaded)), options)
    with loaded:
        return _table("NumPy", dict(_leaves("", dict(loaded))), options)


def read_parquet(path: Path, options: LogOptions) -> LogTable:
    from pyarrow import parquet  # type: ignore[import-untyped, unused-ignore]

    with parquet.ParquetFile(path) as file:
        check_size(8 * file.metadata.num_rows * file.metadata.num_columns, "unpacked, it")
        frame = file.read().to_pandas()
    frame = frame.reset_index(drop=frame.index.names == [None] and frame.index.dtype.kind == "i")
    return _table("Parquet", {str(name): _array(frame[name]) for name in frame}, options)


def _array(series: pd.Series) -> np.ndarray:
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return series.dt.tz_convert(None).to_numpy()
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return series.to_numpy()
    return series.astype(object).where(series.notna(), "").to_numpy().astype(str)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Name what is nested as MATLAB would, with dots."""
    if type(value) is np.ndarray and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, list) or (type(value) is np.ndarray and value.dtype.kind == "O"):
        value = dict(enumerate(np.atleast_1d(value) if not isinstance(value, list) else value, 1))
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from _leaves(f"{name}.{key}" if name else str(key), part)
    else:
        yield name, value


def _table(
    form: str, leaves: Mapping[str, Any], options: LogOptions, if_empty: str = ""
) -> LogTable:
    columns = []
    for name, leaf in leaves.items():
        if type(leaf) is not np.ndarray or (array := leaf.squeeze()).ndim not in (1, 2):
            continue
        matrix = array[:, None] if array.ndim == 1 else array
        if matrix.shape[1] > max(len(matrix), _MOST_CHANNELS_OF_A_WIDE_MATRIX):
            matrix = matrix.T
        part = slice((options.first_row or 1) - 1, options.last_row)
        rows = np.arange(1, len(matrix) + 1)[part]
        short = name.rpartition(".")[2]
        for place, values in enumerate(matrix[part].T if len(rows) else (), 1):
            content: Any = values
            if values.dtype.kind in "US":
                content = "\n".join(cell.replace("\n", " ") for cell in values.astype(str))
            if array.ndim == 1:
                columns.append(Column(name or "1", content, rows, [short]))
            else:
                label = f"{name}.{place}".lstrip(".")
                columns.append(Column(label, content, rows, [short], group=name))
    if not columns:
        raise InputError(if_empty or "it holds no vector or matrix with rows to read.")
    return LogTable(columns, [form])
