"""Tell a file's format by its first bytes, since names often lie."""

import zipfile
from collections.abc import Callable
from pathlib import Path

from filterbench.bench.core.time_limit import reraise_time_limit
from filterbench.bench.logs import arrays, sheets
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import LogTable, check_size
from filterbench.bench.logs.text import read_text
from filterbench.plants.errors import InputError

Reader = Callable[[Path, LogOptions], LogTable]

_SIGNATURES: dict[bytes, Reader] = {
    b"\x93NUMPY": arrays.read_numpy,
    b"PAR1": arrays.read_parquet,
    b"MATLAB 5.0 MAT": arrays.read_matlab,
    b"MATLAB 7.3 MAT": arrays.read_matlab,
    b"\xd0\xcf\x11\xe0": sheets.read_xls,
}


def read_table(path: Path, options: LogOptions) -> LogTable:
    check_size(path.stat().st_size)
    try:
        if (reader := _binary_reader(path)) is not None:
            return reader(path, options)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"reading it needs {error.name}, which the extra `formats` has.") from None
    except Exception as error:  # each library has errors of its own for a damaged file
        reraise_time_limit(error)
        raise InputError(f"it cannot be read. {type(error).__name__}: {error}") from error
    return read_text(path, options)


def _binary_reader(path: Path) -> Reader | None:
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            check_size(sum(entry.file_size for entry in archive.infolist()), "unpacked, it")
            names = archive.namelist()
        if "xl/workbook.xml" in names:
            return sheets.read_xlsx
        if all(name.endswith(".npy") for name in names):
            return arrays.read_numpy
        raise InputError("it is an archive, but not .xlsx or .npz. Unpack it, or save it as CSV.")
    if path.suffix.lower() == ".mat" and b"\0" in start[:4]:
        return arrays.read_matlab  # version 4 has no signature
    return next((read for mark, read in _SIGNATURES.items() if start.startswith(mark)), None)
