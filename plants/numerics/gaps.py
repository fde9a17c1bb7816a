"""Users mark a missing value with NaN, a mask or pandas' NA. This module makes them all NaN."""

import sys
from typing import Any

import numpy as np

_PLAIN_NUMBERS = frozenset({float, int, np.float64})


def as_floats(value: Any) -> np.ndarray:
    """Return `value` in float64, with NaN where it is missing. The result may share its memory.

    NumPy's own conversion drops a mask, and so reads the code beneath it as a number.
    """
    if type(value) is np.ndarray and value.dtype.kind != "O":
        return np.asarray(value, float)
    if isinstance(value, list | tuple):
        is_plain = _PLAIN_NUMBERS.issuperset(map(type, value))
        return np.array(value if is_plain else list(map(as_floats, value)), float)
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, as_floats(value.data))
    # pandas is slow to import, and its NA cannot be here unless it has been.
    if (pandas := sys.modules.get("pandas")) and (array := np.asarray(value)).dtype.kind == "O":
        value = np.where(pandas.isna(array), np.nan, array)
    return np.asarray(value, float)
