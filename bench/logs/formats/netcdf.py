"""NetCDF-4 is HDF5 whose attributes say how to unpack each variable, by the CF conventions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_GAP_CODES = ("_FillValue", "missing_value")
_LIMITS = ("valid_range", "valid_min", "valid_max")


def text_attribute(attributes: Mapping[str, Any], name: str) -> str:
    """Return an attribute as text, or "" if there is none."""
    value = next(iter(np.ravel(attributes.get(name, ""))), "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def is_bare_dimension(attributes: Mapping[str, Any]) -> bool:
    """Say whether a dataset only stands for an axis, so that its values mean nothing."""
    return text_attribute(attributes, "NAME").startswith("This is a netCDF dimension but not")


def unpacked(stored: np.ndarray, attributes: Mapping[str, Any], unwritten: Any) -> np.ndarray:
    """Return a variable's physical values, with NaN where one is missing or not valid.

    `unwritten` is what the library leaves in entries that were never written, or None.
    """
    if stored.dtype.kind not in "iuf":
        return stored
    if unwritten is None and not any(
        name in attributes for name in _PACKING + _GAP_CODES + _LIMITS
    ):
        return stored
    is_unsigned = stored.dtype.kind == "i" and text_attribute(attributes, "_Unsigned") == "true"

    def as_stored(given: Any) -> np.ndarray:
        values = np.ravel(given).astype(float)
        if stored.dtype.kind == "f":  # the code of a float32 variable has been rounded too
            return values.astype(stored.dtype).astype(float)
        return np.where(is_unsigned & (values < 0), values + 256.0**stored.itemsize, values)

    values = as_stored(stored).reshape(stored.shape)
    codes = [attributes[name] for name in _GAP_CODES if name in attributes]
    for code in codes if unwritten is None else [*codes, unwritten]:
        values[np.isin(values, as_stored(code))] = np.nan
    # The factors are decimals that were rounded to float32, so their shortest spelling is meant.
    scale = float(text_attribute(attributes, "scale_factor") or 1)
    physical = values * scale + float(text_attribute(attributes, "add_offset") or 0)
    for name, place, is_beyond in (
        ("valid_range", 0, np.less),
        ("valid_range", -1, np.greater),
        ("valid_min", 0, np.less),
        ("valid_max", 0, np.greater),
    ):
        if name in attributes:
            limit = np.ravel(attributes[name])[place]
            # Limits belong to the stored values, but some writers give integers physical ones.
            is_physical = limit.dtype.kind == "f" and stored.dtype.kind != "f"
            beyond = (
                is_beyond(physical, limit) if is_physical else is_beyond(values, as_stored(limit))
            )
            physical[beyond] = np.nan
    return physical
