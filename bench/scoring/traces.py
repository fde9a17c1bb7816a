"""Keep the estimates of the first few runs whole."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.filters.filter import Estimate


class Trace(NamedTuple):
    """A trace holds one filter's estimates. A part that the filter does not give is None."""

    mean: Tensor | None  # (runs, time, states)
    std: Tensor | None  # (runs, time, states)
    predicted: Tensor | None  # (runs, time, outputs)
    loglik: Tensor | None  # (runs, time)
    mode: Tensor | None  # (runs, time)
    predicted_std: Tensor | None  # (runs, time, outputs), of the measurement to come
    extras: dict[str, Tensor]  # each (runs, time): mode probabilities, parameters and diagnostics


def by_unique_label(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """Give each repeated label the first of `_2`, `_3` and so on that makes no other label."""
    taken, found = {label for label, _ in pairs}, {}
    for label, value in pairs:
        unique, number = label, 1
        while unique in found or (number > 1 and unique in taken):
            number += 1
            unique = f"{label}_{number}"
        found[unique] = value
    return found


class TraceKeeper:
    def __init__(self, runs: int, rows: int, modes: tuple[int, ...] = ()) -> None:
        self._runs, self._rows, self._modes = runs, rows, modes
        self._labels: list[str] = []
        self._parts: dict[str, Tensor] = {}

    def add(self, first_run: int, first_row: int, estimate: Estimate) -> None:
        """Keep what falls within the first runs and rows of `estimate`, `(..., rows, runs)`."""
        if first_run >= self._runs or first_row >= self._rows:
            return
        cov, innovation = estimate.cov, estimate.innovation
        std = None if cov is None else cov.diagonal().movedim(-1, 0).clamp(min=0).sqrt()
        extras = self._extras(estimate)
        self._labels = list(extras)
        parts = {
            "mean": estimate.mean,
            "std": std,
            "predicted": estimate.predicted,
            "loglik": innovation and innovation.loglik,
            "mode": estimate.mode,
            "predicted_std": innovation and innovation.variance.clamp(min=0).sqrt(),
            "extras": torch.stack(list(extras.values())) if extras else None,
        }
        for name, part in parts.items():
            if part is not None:
                self.put(name, first_run, first_row, part)

    def _extras(self, estimate: Estimate) -> dict[str, Tensor]:
        extras: list[tuple[str, Tensor]] = []
        if estimate.mode_probabilities is not None:
            labels = (f"mode_{label}_probability" for label in self._modes)
            extras += zip(labels, estimate.mode_probabilities, strict=True)
        for name, (value, std) in (estimate.parameters or {}).items():
            extras += [(name, value), (f"{name}_std", std)]
        extras += (estimate.diagnostics or {}).items()
        return by_unique_label(extras)

    def put(self, name: str, first_run: int, first_row: int, signal: Tensor) -> None:
        """Keep what is wanted of one signal `(..., rows, runs)`."""
        public = signal.permute(*reversed(range(signal.ndim)))
        if name not in self._parts:
            shape = (self._runs, self._rows, *public.shape[2:])
            with torch.inference_mode(False):  # the user may go on to differentiate with it
                # Another block's thread may have got here first.
                self._parts.setdefault(name, torch.empty(shape, dtype=torch.float64))
        target = self._parts[name][first_run:, first_row:][: len(public), : public.shape[1]]
        target.copy_(public[: len(target), : target.shape[1]])

    def get(self, name: str) -> Tensor | None:
        return self._parts.get(name)

    def trace(self) -> Trace:
        parts: dict[str, Any] = {name: self.get(name) for name in Trace._fields}
        stacked = parts["extras"]
        parts["extras"] = {label: stacked[..., index] for index, label in enumerate(self._labels)}
        return Trace(**parts)
