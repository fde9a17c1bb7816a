"""The tensors that a scan is given.

A signal is `(..., rows, runs)`, or `(rows,)` if it is one number for all runs. A state is
`(..., runs)`. Both come in pytrees.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from filterbench.plants.numerics import pytrees


def size_of(signals: Any) -> tuple[int, int]:
    """Return the rows and the runs."""
    rows, runs = next(part for part in pytrees.tensors(signals) if part.ndim > 1).shape[-2:]
    return rows, runs


def is_shared(signal: Tensor) -> bool:
    return signal.ndim == 1 or (signal.shape[-1] > 1 and signal.stride(-1) == 0)


def layout(state: Any, signals: Any) -> Hashable:
    """All that a program depends on in its arguments."""
    return (
        *((part.shape[:-1], part.dtype) for part in pytrees.tensors(state)),
        *(
            (part.shape[:-2], part.dtype, is_shared(part)) if isinstance(part, Tensor) else None
            for part in pytrees.leaves(signals)
        ),
    )


def row_at(signals: Any, row: int) -> Any:
    return pytrees.map_tensors(lambda s: s[row] if s.ndim == 1 else s[..., row, :], signals)


def rows_of(signals: Any, rows: slice) -> Any:
    return pytrees.map_tensors(lambda s: s[rows] if s.ndim == 1 else s[..., rows, :], signals)


def joined_rows(parts: Sequence[Any]) -> Any:
    return pytrees.map_tensors(lambda *own: torch.cat(own, max(own[0].ndim - 2, 0)), *parts)


def each_row(signals: Any) -> Iterator[Any]:
    """Yield every row, contiguous."""
    parts = (s if s.ndim == 1 else s.movedim(-2, 0).contiguous() for s in pytrees.tensors(signals))
    return (pytrees.with_tensors(signals, row) for row in zip(*parts, strict=True))


def take_runs(state: Any, signals: Any, runs: Tensor) -> tuple[Any, Any]:
    """Return the runs whose indices are `runs`. A shared signal stays one."""

    def of_signal(signal: Tensor) -> Tensor:
        if signal.ndim == 1:
            return signal
        if is_shared(signal):
            return signal[..., :1].expand(*signal.shape[:-1], len(runs))
        return signal.index_select(-1, runs)

    taken = pytrees.map_tensors(lambda part: part.index_select(-1, runs), state)
    return taken, pytrees.map_tensors(of_signal, signals)


def stacked(rows: list[Any], runs: int) -> Any:
    """Join pytrees of `(..., 1 or runs)` into one of `(..., rows, runs)`."""

    def stack(*parts: Tensor) -> Tensor:
        return torch.stack([part.expand(*part.shape[:-1], runs) for part in parts], -2)

    return pytrees.map_tensors(stack, *rows)
