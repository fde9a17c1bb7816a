"""This module tells a file's format by its first bytes, since its extension may be wrong."""

import zipfile
from collections.abc import Callable
from pathlib import Path

from filterbench.bench.logs.formats import arrays, hdf5, sheets, tdms
from filterbench.bench.logs.formats.text import read_text
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import LogTable, check_size
from filterbench.plants.errors import InputError

Reader = Callable[[Path, LogOptions], LogTable]

_SIGNATURES: dict[bytes, Reader] = {
    b"\x93NUMPY": arrays.read_numpy,
    b"PAR1": arrays.read_parquet,
    b"MATLAB 5.0 MAT": arrays.read_matlab,
    b"MATLAB 7.3 MAT": hdf5.read_hdf5,
    b"\x89HDF\r\n": hdf5.read_hdf5,
    b"TDSm": tdms.read_tdms,
    b"\xd0\xcf\x11\xe0": sheets.read_xls,
}
_NEEDED_FOR = {
    "h5py": "MATLAB 7.3 or HDF5",
    "nptdms": "TDMS",
    "openpyxl": "Excel",
    "pyarrow": "Parquet",
    "xlrd": "Excel",
}


def read_table(path: Path, options: LogOptions) -> LogTable:
    """Read a file of any supported format into a table."""
    check_size(path.stat().st_size)
    try:
        if (reader := _binary_reader(path)) is not None:
            return reader(path, options)
    except InputError:
        raise
    except ImportError as error:
        package = str(error.name).partition(".")[0]
        raise InputError(
            f"reading {_NEEDED_FOR.get(package, 'it')} needs {package}. Install the extra "
            "`formats`: pip install 'filterbench[formats]'."
        ) from None
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(f"it cannot be read. {type(error).__name__}: {error}") from error
    return read_text(path, options)


def _binary_reader(path: Path) -> Reader | None:
    with path.open("rb") as file:
        start = file.read(520)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            check_size(sum(entry.file_size for entry in archive.infolist()), "unpacked, it")
            names = archive.namelist()
        if "xl/workbook.xml" in names:
            return sheets.read_xlsx
        if all(name.endswith(".npy") for name in names):
            return arrays.read_numpy
        raise InputError("it is an archive, but not .xlsx or .npz. Unpack it, or save it as CSV.")
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        raise InputError("it is NetCDF-3. Convert it with: nccopy -k netCDF-4 old.nc new.nc")
    if start[512:].startswith(b"\x89HDF"):  # after a header such as MATLAB's
        return hdf5.read_hdf5
    if path.suffix.lower() == ".mat" and b"\0" in start[:4]:
        return arrays.read_matlab  # version 4 has no signature
    return next((read for mark, read in _SIGNATURES.items() if start.startswith(mark)), None)
