"""These composites read and write elements by their indices."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, where


def _pad(x: Tensor, widths: Sequence[int], value: float = 0) -> Tensor:
    for back, (before, after) in enumerate(zip(widths[::2], widths[1::2], strict=True), 1):
        axis = x.ndim - back
        x = x.narrow(axis, max(-before, 0), x.shape[axis] + min(before, 0) + min(after, 0))
        shapes = ((*x.shape[:axis], max(n, 0), *x.shape[axis + 1 :]) for n in (before, after))
        first, last = (x.new_full(shape, value) for shape in shapes)
        x = torch.cat([first, x, last], axis)
    return x


def _index_select(x: Tensor, dim: int, index: Tensor) -> Tensor:
    x = x.movedim(dim, 0)
    return _index(x, [_not_from_the_end(index.flatten(), len(x))]).movedim(0, dim)


def _not_from_the_end(index: Tensor, size: int) -> Tensor:
    """Put a negative index out of range, for the operations that do not count from the end."""
    return where(index < 0, size, index)


def _index(x: Tensor, indices: Sequence[Tensor | None]) -> Any:
    if _has_mask(indices):
        return NotImplemented
    axes, flat, lines = _flattened(x, indices)
    # The indexed axis goes last, so that `flat` keeps its own axes and any loop along them.
    rest = lines.shape[1:]
    lines = lines.movedim(0, -1)[(..., *[None] * flat.ndim, slice(None))]
    found = lines.expand(*rest, *flat.shape, -1).gather(
        -1, flat.expand(*rest, *flat.shape)[..., None]
    )
    first = _place_in_result(axes)
    own = range(len(rest), len(rest) + flat.ndim)
    return found[..., 0].movedim(list(own), list(range(first, first + flat.ndim)))


def _index_put(x: Tensor, indices: Sequence[Any], values: Tensor, accumulate: bool = False) -> Any:
    if _has_mask(indices):
        if len(indices) > 1 or values.numel() > 1:
            return NotImplemented
        mask = indices[0][(..., *[None] * (x.ndim - indices[0].ndim))]
        return where(mask, values.reshape(()) + (x if accumulate else 0), x)
    axes, flat, lines = _flattened(x, indices)
    first, rest = _place_in_result(axes), lines.shape[1:]
    values = values.expand(*rest[:first], *flat.shape, *rest[first:])
    values = values.movedim(list(range(first, first + flat.ndim)), list(range(flat.ndim)))
    places = flat.reshape(-1, *[1] * len(rest))
    lines = _scatter(lines, 0, places, values.reshape(-1, *rest), accumulate)
    return lines.unflatten(0, [x.shape[axis] for axis in axes]).movedim(
        list(range(len(axes))), axes
    )


def _scatter(x: Tensor, dim: int, index: Tensor, source: Any, accumulate: bool = False) -> Tensor:
    """Scatter by one `where` for each index, which folds away if the index is a constant."""
    dim %= x.ndim
    order = torch.arange(x.shape[dim], device=x.device)
    order.gather(0, index.flatten())  # which fails the run if an index is out of range
    order = order.view(-1, *[1] * (x.ndim - 1 - dim))
    for number, places in enumerate(index.split(1, dim)):
        value = source.narrow(dim, number, 1) if isinstance(source, Tensor) else source
        x = where(order == places, x + value if accumulate else value, x)
    return x


def _index_add(x: Tensor, dim: int, index: Tensor, source: Tensor, alpha: float = 1) -> Any:
    index = _not_from_the_end(index, x.shape[dim])
    return _index_put(x, [*[None] * (dim % x.ndim), index], alpha * source, accumulate=True)


def _has_mask(indices: Sequence[Tensor | None]) -> bool:
    return any(index is not None and index.dtype == torch.bool for index in indices)


def _flattened(x: Tensor, indices: Sequence[Tensor | None]) -> tuple[list[int], Tensor, Tensor]:
    """Return the indexed axes, one index over them all, and `x` with them as its first axis."""
    given = {axis: index for axis, index in enumerate(indices) if index is not None}
    flat: Any = 0
    for axis, index in given.items():
        size, index = x.shape[axis], index.long()
        index = where(index < 0, index + size, index)
        # An index that is past the end of its own axis must not land in the next line.
        is_outside = (index < 0) | (index >= size) | (flat < 0)
        flat = where(is_outside, -1, flat * size + index) if len(given) > 1 else index
    return (
        list(given),
        flat,
        x.movedim(list(given), list(range(len(given)))).flatten(0, len(given) - 1),
    )


def _place_in_result(axes: Sequence[int]) -> int:
    """Indexed axes that are neighbours keep their place, and others go first."""
    return axes[0] if axes[-1] - axes[0] < len(axes) else 0


COMPOSITES: dict[str, Callable[..., Any]] = {
    "constant_pad_nd": _pad,
    "index": _index,
    "index_select": _index_select,
    "index_put": _index_put,
    "_index_put_impl": lambda x, indices, values, accumulate=False, unsafe=False: _index_put(
        x, indices, values, accumulate
    ),
    "index_add": _index_add,
    "scatter": _scatter,
    "bucketize": lambda x, edges, **options: torch.searchsorted(edges, x, **options),
}
