"""Writers of the binary formats that logs come in, and a plant to read them for."""

from contextlib import contextmanager

import h5py
import numpy as np
from nptdms import ChannelObject, TdmsWriter

from filterbench.plants import Linear


class InSeconds(Linear):
    units = {"time": "s"}


IN_SECONDS = InSeconds(A=1, C=1, x0=0, P0=1, Q=0, R=1)


@contextmanager
def matlab_73(path, **variables):
    """Yields the open file, with the variables as MATLAB stores them."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.asarray(value, float).reshape(len(value), -1).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        yield file
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def tdms(path, *channels):
    """Each channel is its group, name, values and properties."""
    with TdmsWriter(path) as writer:
        writer.write_segment([ChannelObject(g, n, np.array(v), p) for g, n, v, p in channels])
    return path
