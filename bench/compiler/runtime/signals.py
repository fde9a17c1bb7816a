"""These functions cut and join the tensors that a scan is given.

A signal is `(..., rows, runs)`, or `(rows,)` if it is one number for all runs. A state is
`(..., runs)`. Both come in pytrees.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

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
    """Return all that a program depends on in its arguments."""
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


class Layout(NamedTuple):
    """A layout says how a kernel wants tensors to lie in memory. It changes no shape.

    In its methods, `axes` is 2 for a signal, which has rows and runs, and 1 for a state.
    """

    is_within_run: bool  # whether a run's elements are side by side, and not an element's runs
    device: torch.device

    def empty(self, shape: Sequence[int], dtype: torch.dtype, axes: int) -> Tensor:
        order = self._order(len(shape), axes)
        return torch.empty_permuted(shape, order, dtype=dtype, device=self.device)

    def copied(self, pytree: Any, axes: int) -> Any:
        return pytrees.map_tensors(lambda s: self.empty(s.shape, s.dtype, axes).copy_(s), pytree)

    def ports(self, state: Any, signals: Any, after: Any, outputs: Any) -> list[Tensor]:
        """Return a contiguous tensor for each port. It is a copy only where it has to be."""
        signals = [
            s[..., :1] if s.ndim > 1 and is_shared(s) else s for s in pytrees.tensors(signals)
        ]
        return [
            part.permute(self._order(part.ndim, axes)).contiguous()
            for pytree, axes in ((state, 1), (signals, 2), (after, 1), (outputs, 2))
            for part in pytrees.tensors(pytree)
        ]

    def _order(self, ndim: int, axes: int) -> list[int]:
        """Return a tensor's axes, from the outermost in memory to the innermost."""
        own = max(ndim - axes, 0) if self.is_within_run else ndim
        return [*range(own, ndim), *range(own)]
