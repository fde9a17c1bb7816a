"""Apply a step to row after row: as one kernel where that can be done, and otherwise on torch."""

import functools
import logging
import math
import os
import threading
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.compiler.ir.dump import write_dump
from filterbench.bench.compiler.ir.graph import Disagreement, NoCompiler, Unsupported
from filterbench.bench.compiler.runtime.audit import Audit, Failed
from filterbench.bench.compiler.runtime.compiled_step import (
    CompiledStep,
    Kernel,
    Resident,
    Scanned,
    Step,
)
from filterbench.bench.compiler.runtime.restart import current_attempt, withdraw
from filterbench.bench.compiler.runtime.signals import (
    each_row,
    joined_rows,
    layout,
    row_at,
    rows_of,
    size_of,
    stacked,
    take_runs,
)
from filterbench.bench.core.hardware import clock
from filterbench.bench.core.progress import activity
from filterbench.bench.core.runtime import collector_paused
from filterbench.bench.core.user_traceback import raised_at
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees

log = logging.getLogger(__name__)

_ON_TORCH = "%s runs on torch, which is slower than a kernel, because %s.%s"
DISAGREEMENT = "its kernel does not agree with torch"

_MOST_STATES_TO_COUNT = 100  # by a trace that no kernel needs. More take over a few seconds


class Scan:
    """A scan applies a step to rows, in the shapes of `signals.py`. Threads may share one."""

    def __init__(
        self,
        label: str,
        step: Step,
        compile: bool,
        exact: bool = False,
        failed: Failed | None = None,
    ) -> None:
        """With `exact`, the kernel rounds each product and sum as torch does. `failed` tells from
        the outputs where a run has failed, so that torch can confirm it."""
        self._label, self._step, self._exact = label, step, exact
        self._audit, self._attempt = Audit(failed), current_attempt.get()
        self.obstacle = self._attempt.obstacles.get(label) if self._attempt and compile else None
        """What kept it from running as a kernel."""
        self.compiled = compile and self.obstacle is None
        """Whether it runs as a kernel. It turns false, with a warning, where that fails."""
        self.compile_seconds = 0.0
        self._has_given_results = False
        self._traced: dict[Hashable, CompiledStep] = {}
        self._lock = threading.RLock()

    def __call__(self, state: Any, signals: Any, opening: Any = None) -> Scanned:
        """Go through the rows. With `opening`, the first takes no step, and has those outputs."""
        steps = slice(0 if opening is None else 1, None)
        stepped = rows_of(signals, steps)
        if size_of(stepped)[0] and (ready := self._ready(state, signals)):
            traced, kernel, spread = ready
            rows, runs = size_of(signals)
            if rows > 3 and traced.operations * rows * runs > kernel.most_operations(runs):
                return self._in_halves(state, signals, opening)
            with self._or_eager(state, stepped):
                scanned = traced.run(kernel, spread, signals, opening)
                given = scanned._replace(outputs=rows_of(scanned.outputs, steps))
                if how := self._audit.disagreement(traced, kernel, spread, stepped, given):
                    raise Disagreement(f"{DISAGREEMENT}: {how}")
                self._has_given_results = True
                return scanned
        return self._eager(state, stepped, opening)

    def _in_halves(self, state: Any, signals: Any, opening: Any) -> Scanned:
        half = size_of(signals)[0] // 2
        first = self(state, rows_of(signals, slice(half)), opening)
        second = self(first.state, rows_of(signals, slice(half, None)))
        outputs = joined_rows([first.outputs, second.outputs])
        return Scanned(
            second.state, outputs, first.seconds + second.seconds, first.steps + second.steps
        )

    def prepare(self, state: Any, signals: Any) -> None:
        """Start to build the kernel for such arguments, without waiting for it."""
        self._ready(state, signals, wait=False)

    def resident(self, state: Any, signals: Any) -> Resident | None:
        """Return the kernel with one row's tensors of its own, once it has been checked."""
        if (ready := self._ready(state, signals)) and ready[0].is_checked(ready[1]):
            return ready[0].resident(ready[1], ready[2], signals)
        return None

    def operations(self, state: Any, signals: Any) -> float:
        """Count one step of one run, whether or not it runs as a kernel."""
        is_too_dear = not self.compiled and any(
            sum(size > _MOST_STATES_TO_COUNT for size in part.shape[:-1]) > 1
            for part in pytrees.tensors(state)
        )
        stays_untraced = (self.obstacle is not None or is_too_dear) and not self.is_traced
        for count in (self._count_traced, self._count_eager)[stays_untraced:]:
            try:
                return count(_for_every_run(state, size_of(signals)[1]), signals)
            except Exception as error:
                obstacle = _obstacle(error)
        log.warning("%s has no count of operations, because %s.", self._label, obstacle)
        return math.nan

    @property
    def is_traced(self) -> bool:
        return bool(self._traced)

    def _count_traced(self, state: Any, signals: Any) -> float:
        return self._trace(state, signals).operations

    def _count_eager(self, state: Any, signals: Any) -> float:
        from filterbench.bench.compiler.trace.counting import count_operations

        state, signals = take_runs(state, signals, pytrees.tensors(signals)[0].new_zeros(1).long())
        return count_operations(lambda: self._step(state, row_at(signals, 0)))

    def _ready(
        self, state: Any, signals: Any, wait: bool = True
    ) -> tuple[CompiledStep, Kernel, Any] | None:
        """Return the traced step, its kernel, and the state as that takes it, or else None."""
        with self._lock, self._or_eager(state, signals):
            if self.compiled:
                began, runs = time.perf_counter(), size_of(signals)[1]
                spread = _for_every_run(state, runs)
                traced = self._trace(spread, signals)
                if not traced.is_checked(kernel := traced.kernel(runs)):
                    if wait:
                        with activity(f"{self._label}: building its kernel"):
                            kernel.wait()
                    self.compile_seconds += time.perf_counter() - began
                return traced, kernel, spread
        return None

    def _trace(self, state: Any, signals: Any) -> CompiledStep:
        if (key := layout(state, signals)) not in self._traced:
            with activity(f"{self._label}: tracing its step"), collector_paused():
                self._traced[key] = CompiledStep(self._step, state, signals, self._exact)
            if folder := os.environ.get("FILTERBENCH_DUMP"):
                write_dump(self._traced[key].program, Path(folder), self._label)
        return self._traced[key]

    @contextmanager
    def _or_eager(self, state: Any, signals: Any) -> Iterator[None]:
        try:
            yield
        except torch.OutOfMemoryError:
            raise
        except Exception as error:
            self._step(state, row_at(signals, 0))  # an error that is the step's own is raised here
            if os.environ.get("FILTERBENCH_STRICT"):
                message = f"{self._label} cannot run as a kernel, because {_obstacle(error)}."
                raise InputError(f"{message} FILTERBENCH_STRICT forbids torch instead.") from error
            if self.compiled:
                self.compiled, self.obstacle = False, _obstacle(error)
                if isinstance(error, NoCompiler):
                    _warn_of_no_compiler(self.obstacle)
                else:
                    place = f" See {line}." if (line := raised_at(error)) else ""
                    log.warning(_ON_TORCH, self._label, self.obstacle, place)
                if isinstance(error, Disagreement) and self._has_given_results:
                    withdraw(self._attempt, self._label, self.obstacle)

    @collector_paused()
    def _eager(self, state: Any, signals: Any, opening: Any) -> Scanned:
        (count, runs), device = size_of(signals), pytrees.tensors(signals)[0].device
        rows, outputs = (
            list(each_row(signals)) if count else [],
            [] if opening is None else [opening],
        )
        began = clock(device)
        for row in rows:
            state, output = self._step(state, row)
            outputs.append(output)
        seconds = clock(device) - began
        return Scanned(state, stacked(outputs, runs), seconds, count * runs)


def _for_every_run(state: Any, runs: int) -> Any:
    def spread(part: Tensor) -> Tensor:
        if part.shape[-1:] not in ((), (1,), (runs,)):
            raise Unsupported("its state has a tensor whose last axis is not the runs")
        return part if part.shape[-1:] == (runs,) else part.expand(*part.shape[:-1], runs)

    return pytrees.map_tensors(spread, state)


@functools.cache
def _warn_of_no_compiler(obstacle: str) -> None:
    log.warning(_ON_TORCH, "Everything", obstacle, "")


def _obstacle(error: Exception) -> str:
    if isinstance(error, Unsupported):
        return str(error)
    first_line = (str(error).strip().splitlines() or [""])[0].rstrip(".")
    return f"compiling it raised {type(error).__name__}: {first_line}"
