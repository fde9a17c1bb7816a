"""HDF5 files, which MATLAB 7.3 writes too. A link to another file is never followed."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from filterbench.bench.logs.arrays import EXPORT_OBJECTS, named_leaves, table_of_arrays
from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.table import LogTable, check_extent, check_size


def read_hdf5(path: Path, options: LogOptions) -> LogTable:
    import h5py

    with path.open("rb") as stream:
        is_matlab = stream.read(6) == b"MATLAB"
        with h5py.File(stream, "r") as file:
            walk = _Walk(file, is_matlab)
            leaves = dict(named_leaves("", walk.read(file, 0)))
    unread = []
    if walk.objects:
        unread.append(EXPORT_OBJECTS.format(", ".join(sorted(walk.objects))))
    if walk.links:
        unread.append(f"links ({', '.join(walk.links[:9])}), which are never followed.")
    form = "MATLAB 7.3" if is_matlab else "HDF5"
    return table_of_arrays(form, leaves, options, " It holds ".join(unread))


class _Walk:
    """Reads a file into nested dictionaries, within the limits. A group may well hold itself."""

    def __init__(self, file: Any, is_matlab: bool) -> None:
        self.file, self.is_matlab = file, is_matlab
        self.objects: set[str] = set()
        self.links: list[str] = []
        self.nodes = self.size = 0

    def read(self, node: Any, depth: int) -> Any:
        import h5py

        self.nodes += 1
        check_extent(self.nodes, depth)
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if "MATLAB_object_decode" in node.attrs:
            self.objects.add(kind)
        elif isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            fields = {}
            for name in node:
                # A soft link's path may lead through an external one.
                if not isinstance(node.get(name, getlink=True), h5py.HardLink):
                    self.links.append(name)
                elif name not in ("#refs#", "#subsystem#"):
                    fields[name] = self.read(node[name], depth + 1)
            return fields
        elif isinstance(node, h5py.Dataset) and "MATLAB_empty" not in node.attrs:
            if not (node.is_virtual or node.external):
                return self._array(node, kind, depth) if node.shape else None
            self.links.append(str(node.name).lstrip("/"))
        return None

    def _array(self, dataset: Any, kind: str, depth: int) -> Any:
        import h5py

        is_cell = h5py.check_ref_dtype(dataset.dtype) is h5py.Reference
        if dataset.dtype.hasobject and not is_cell:
            return None  # entries of any length, so the size is unknown until they are read
        entries = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        self.size += entries * max(dataset.dtype.itemsize, 8)
        check_size(self.size, "unpacked, it")
        check_extent(columns=entries * is_cell)
        array = dataset[()].T if self.is_matlab or kind else dataset[()]  # MATLAB is column-major
        if is_cell:
            return [self.read(self.file[entry], depth + 1) for entry in array.ravel() if entry]
        if kind == "char" and array.ndim == 2:
            return np.ascontiguousarray(array, "<u4").view(f"<U{array.shape[1]}")
        return array
