"""The physics sees signals with their channels on the first axis, and runs on the last."""

from collections.abc import Sequence

import torch
from torch import Tensor

Channels = Tensor | Sequence[Tensor | float]
"""A tensor `(channels, ..., runs)`, or one tensor or number for each channel."""


def stack(channels: Channels, like: Tensor) -> Tensor:
    """Return `channels` as one tensor, broadcast against `like`, which is `(..., runs)`.

    It has the dtype of `like`, even where a constant of another dtype went into it.
    """
    if isinstance(channels, Tensor):
        # A lone channel may come bare, as in `return x**2`.
        whole = channels[None] if channels.ndim == like.ndim else channels
    else:
        rows = [row if isinstance(row, Tensor) else torch.full_like(like, row) for row in channels]
        whole = torch.stack(torch.broadcast_tensors(like, *rows)[1:])
    return whole if whole.dtype == like.dtype else whole.to(like.dtype)


def align(signal: Tensor, ndim: int) -> Tensor:
    """Insert axes into `(channels, ..., runs)` after the channels, until it has `ndim`."""
    return signal[(slice(None), *[None] * (ndim - signal.ndim))]


def with_run_axis(value: Tensor, ndim: int) -> Tensor:
    """Give a parameter of `ndim` axes a run axis, unless it varies by run and has one."""
    return value[..., None] if value.ndim == ndim else value


def clip(x: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """Return `x` cut off at bounds `(channels,)`, or `(channels, runs)`."""
    return x.clamp(*(align(with_run_axis(bound, 1), x.ndim) for bound in (lower, upper)))


def transform(matrix: Tensor, signal: Tensor) -> Tensor:
    """Multiply `(m, ..., runs)` by a matrix `(n, m)`, or one for each run `(n, m, runs)`."""
    if matrix.ndim == 2 and matrix.numel() > 64:
        return torch.tensordot(matrix, signal, dims=1)
    columns = with_run_axis(matrix, 2).unbind(1)
    terms = [align(column, signal.ndim) * row for column, row in zip(columns, signal, strict=True)]
    return sum(terms[1:], terms[0])
