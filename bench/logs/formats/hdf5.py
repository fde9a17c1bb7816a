"""This module reads HDF5, and so MATLAB 7.3 and NetCDF-4. It never follows a link out of a file."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from filterbench.bench.logs.formats import netcdf
from filterbench.bench.logs.formats.arrays import flatten, table_of_arrays
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import MAX_BYTES, LogTable, check_extent, check_size


def read_hdf5(path: Path, options: LogOptions) -> LogTable:
    import h5py

    with path.open("rb") as stream:
        is_matlab = stream.read(6) == b"MATLAB"
        with h5py.File(stream, "r") as file:
            reader = _TreeReader(file, is_matlab, path.stat().st_size)
            leaves = dict(flatten("", reader.read(file, 0)))
    form = "MATLAB 7.3" if is_matlab else "HDF5"
    table = table_of_arrays(form, leaves, options, reader.objects, reader.links)
    for column in table.columns:
        column.unit = reader.units.get(column.group or column.name, "")
    return table


class _TreeReader:
    """This reads a file into nested dictionaries. Its limits stop a group that holds itself."""

    def __init__(self, file: Any, is_matlab: bool, file_size: int) -> None:
        self.file, self.is_matlab = file, is_matlab
        self.is_netcdf = "_NCProperties" in file.attrs
        self.strings_at_once = max(MAX_BYTES // file_size, 1)  # none is longer than the file
        self.units: dict[str, str] = {}
        self.objects: set[str] = set()
        self.links: list[str] = []
        self.nodes = self.size = 0

    def read(self, node: Any, depth: int) -> Any:
        import h5py

        self.nodes += 1
        check_extent(self.nodes, depth)
        kind = netcdf.text_attribute(node.attrs, "MATLAB_class")
        if "MATLAB_object_decode" in node.attrs:
            self.objects.add(kind)
        elif isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            fields = {}
            for name in node:
                # A soft link's path may lead through an external one.
                if not isinstance(node.get(name, getlink=True), h5py.HardLink):
                    self.links.append(name)
                elif name not in ("#refs#", "#subsystem#"):
                    is_axis = netcdf.is_bare_dimension(node[name].attrs)
                    fields[f"{name} axis" if is_axis else name] = self.read(node[name], depth + 1)
            return fields
        elif isinstance(node, h5py.Dataset) and "MATLAB_empty" not in node.attrs:
            if not (node.is_virtual or node.external):
                return self._array(node, kind, depth) if node.shape else None
            self.links.append(str(node.name).lstrip("/"))
        return None

    def _array(self, dataset: Any, kind: str, depth: int) -> Any:
        import h5py

        is_cell = h5py.check_ref_dtype(dataset.dtype) is h5py.Reference
        is_text = h5py.check_string_dtype(dataset.dtype) is not None
        if dataset.dtype.hasobject and not (is_cell or is_text):
            return None  # entries of any length, so the size is unknown until they are read
        entries = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        self.size += entries * max(dataset.dtype.itemsize, 8)
        check_size(self.size, "unpacked, it")
        check_extent(columns=entries * is_cell)
        if is_text and dataset.dtype.hasobject:
            return self._strings(dataset)
        if netcdf.is_bare_dimension(dataset.attrs):
            return np.full(dataset.shape, np.nan)
        array = dataset[()].T if self.is_matlab or kind else dataset[()]  # MATLAB is column-major
        if is_cell:
            cells = [self.read(self.file[entry], depth + 1) for entry in array.ravel() if entry]
            return _as_strings(cells) if array.squeeze().ndim == 1 else cells
        if kind == "char" and array.ndim == 2:
            return np.ascontiguousarray(array, "<u4").view(f"<U{array.shape[1]}")
        # A time's unit is written as in `hours since 2025-01-01`.
        unit = netcdf.text_attribute(dataset.attrs, "units").partition(" since ")[0]
        self.units[str(dataset.name).strip("/").replace("/", ".")] = unit
        is_filled = self.is_netcdf and array.dtype.kind in "iuf" and array.itemsize > 1
        return netcdf.unpacked(array, dataset.attrs, (is_filled and dataset.fillvalue) or None)

    def _strings(self, dataset: Any) -> np.ndarray | None:
        """Read a vector of strings in parts, since their size is unknown until they are read."""
        if dataset.size == 0 or dataset.size != len(dataset):
            return None
        parts = []
        for start in range(0, len(dataset), self.strings_at_once):
            parts.append(dataset[start : start + self.strings_at_once].ravel())
            self.size += sum(map(len, parts[-1]))
            check_size(self.size, "unpacked, it")
        return np.concatenate(parts)


def _as_strings(cells: list[Any]) -> Any:
    """Return a MATLAB cell array as a vector of strings if it is one, and otherwise as it is."""
    filled = [cell for cell in cells if cell is not None]
    is_text = all(type(cell) is np.ndarray and cell.dtype.kind == "U" for cell in filled)
    if filled and is_text and all(cell.size == 1 for cell in filled):
        return np.array(["" if cell is None else cell.item() for cell in cells], object)
    return cells
