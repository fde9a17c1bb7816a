"""Choose the rows of a job at which a kernel is compared with torch.

A row costs thousands of times as much on torch, so only a few can be. They are the first rows,
rows from all through the job, and the rows at which runs fail.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.compiled_step import (
    CHECKED_ROWS,
    CHECKED_RUNS,
    CompiledStep,
    Kernel,
    Scanned,
)
from filterbench.bench.compiler.runtime.signals import size_of, take_runs
from filterbench.plants.numerics import pytrees

Failed = Callable[[Any], Tensor]
"""From a scan's outputs to whether each run has failed at each row, `(rows, runs)`."""

_GROWTH = 1.25  # of the work done, from one check to the next
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # whose multiples spread evenly, and follow no period of a plant


class Audit:
    """An audit checks one scan's kernels. Several threads may share it."""

    def __init__(self, failed: Failed | None) -> None:
        self._failed = failed
        self._work, self._failures = _Schedule(), _Schedule()
        self._lock = threading.Lock()

    def disagreement(
        self, traced: CompiledStep, kernel: Kernel, state: Any, signals: Any, given: Scanned
    ) -> str | None:
        """Say how what `kernel` has `given` for these arguments differs from torch, if it does."""
        (rows, runs), device = size_of(signals), pytrees.tensors(signals)[0].device

        def at(picked: list[int], checked: range) -> str | None:
            take = functools.partial(take_runs, runs=torch.tensor(picked, device=device))
            outputs = take(None, given.outputs)[1]
            return traced.check_rows(kernel, *take(state, signals), outputs, checked)

        failure = self._first_failure(state, given.outputs)
        with self._lock:
            is_new = not traced.is_checked(kernel, runs)
            if is_new and (how := traced.check(kernel, state, signals, given)):
                return how
            if failure and self._failures.is_due(1):
                row, run = failure
                # The state may have gone wrong one row before the outputs show it.
                if how := at([run], range(max(row - 1, 0), row + 1)):
                    return how
            if not self._work.is_due(rows * runs) or (is_new and rows <= CHECKED_ROWS):
                return None
            # Torch takes long over each run of a large plant, and no vector mixes those runs.
            count = 1 if traced.program.is_within_run else min(runs, CHECKED_RUNS)
            share = self._work.checks * _GOLDEN_RATIO % 1
            picked = [int((place + share) * runs / count) for place in range(count)]
            return at(picked, range(row := int(share * rows), row + 1))

    def _first_failure(self, state: Any, outputs: Any) -> tuple[int, int] | None:
        """Return the row and the run of the first failure that is new in these rows."""
        if self._failed is None or not (failed := self._failed(outputs)).any():
            return None
        had_failed = torch.zeros_like(failed[0])
        for part in pytrees.tensors(state):
            had_failed |= ~part.isfinite().reshape(-1, len(had_failed)).all(0)
        places = (failed & ~(had_failed & failed[0])).nonzero()
        return tuple(places[0].tolist()) if len(places) else None


class _Schedule:
    """Checks come ever more rarely, so that their number grows with the logarithm of the work."""

    def __init__(self) -> None:
        self.checks = self._done = 0
        self._next = 0.0

    def is_due(self, work: int) -> bool:
        self._done += work
        if self._done < self._next:
            return False
        self.checks, self._next = self.checks + 1, _GROWTH * self._done
        return True
