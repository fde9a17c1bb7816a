"""Turn settings into numbers and tensors of a known shape, or say what is wrong with them."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from filterbench.plants.errors import InputError
from filterbench.plants.memory import check_fits
from filterbench.plants.numerics.gaps import as_floats

_ROUND_OFF = 1e-9


def is_quantity(value: Any) -> bool:
    """Return whether `value` is a number, a tensor, or tuples or lists of numbers in equal rows."""
    if not isinstance(value, tuple | list):
        return isinstance(value, int | float | Tensor) and not isinstance(value, bool)
    if any(isinstance(part, Tensor) or not is_quantity(part) for part in value):
        return False
    return len({np.shape(part) for part in value}) == 1


def as_count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as a whole number. 1e6 is one, since that is how people type a million."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_number(name: str, value: Any, above: float = -math.inf) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if value <= above:
        raise InputError(f"{name} must be above {above:g}, not {value!r}.")
    return float(value)


def as_flag(name: str, value: Any) -> bool:
    """Return `value` if it is a boolean."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def as_tensor(name: str, value: Any) -> Tensor:
    """Return `value` in float64. A tensor keeps its gradient."""
    if isinstance(value, Tensor):
        return value.double()
    try:
        if value is None:
            raise TypeError
        return torch.from_numpy(np.array(as_floats(value)))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be numbers, in rows of equal length, not {value!r}."
        ) from None


def as_array(name: str, value: Any, shape: tuple[int, ...], finite: bool = True) -> Tensor:
    """Return `value` with the given `shape`. A bare number stands for an array of one."""
    array = as_tensor(name, value)
    if array.ndim == 0 and math.prod(shape) == 1:
        array = array.reshape(shape)
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {tuple(array.shape)}.")
    ends = torch.stack(array.aminmax()) if array.numel() else array  # which copies no large array
    if ends.isnan().any() or (finite and ends.isinf().any()):
        raise InputError(f"{name} must hold finite numbers, not {array.tolist()}.")
    return array


def as_bound(name: str, value: Any, size: int, absent: float) -> Tensor:
    """Return a bound `(size,)`, given for each state or once for all. None stands for `absent`."""
    if isinstance(value, list | tuple):
        value = [absent if each is None else each for each in value]
    bound = as_tensor(name, absent if value is None else value)
    return as_array(name, bound.repeat(size) if bound.ndim == 0 else bound, (size,), finite=False)


def as_rows(name: str, value: Any, width: int) -> Tensor:
    """Return a matrix with any number of rows of the given `width`."""
    return as_array(name, value, (len(torch.atleast_2d(as_tensor(name, value))), width))


def finite_rows(array: Tensor) -> list[int]:
    return [index for index, row in enumerate(array) if row.isfinite().all()]


def as_covariance(name: str, value: Any, size: int) -> Tensor:
    """Return a `(size, size)` covariance, given as a matrix, its diagonal or one variance."""
    matrix = as_tensor(name, value)
    if matrix.shape in ((), (size,)):
        # A job holds P0 and Q, and a factor of each.
        check_fits(f"A plant whose {name} has {size:,} rows", 3 * 8 * size**2, "Use fewer states.")
        matrix = torch.diag(matrix.expand(size))
    matrix = as_array(name, matrix, (size, size))
    check_covariance(name, matrix)
    return matrix


def check_covariance(name: str, matrix: Tensor) -> None:
    """Refuse matrices `(..., n, n)` that are not symmetric and positive semi-definite."""
    matrix = matrix.detach()
    variance = matrix.diagonal(dim1=-2, dim2=-1)
    if (variance < 0).any():
        raise InputError(f"{name} is not a covariance: it has a negative variance.")
    if matrix.count_nonzero() == variance.count_nonzero():  # diagonal, as large ones mostly are
        return
    # Judged as correlations, so that the verdict does not depend on units.
    scale = variance.sqrt()[..., :, None] * variance.sqrt()[..., None, :]
    if ((matrix - matrix.mT).abs() > _ROUND_OFF * scale).any():
        raise InputError(f"{name} is not a covariance: it is not symmetric.")
    correlation = torch.where(matrix == 0, 0, matrix / scale)
    correlation.diagonal(dim1=-2, dim2=-1).add_(_ROUND_OFF)
    if correlation.isinf().any() or torch.linalg.cholesky_ex(correlation).info.any():
        raise InputError(f"{name} is not a covariance: it is not positive semi-definite.")
