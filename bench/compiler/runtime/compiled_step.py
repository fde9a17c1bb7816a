"""A compiled step holds a traced step and its kernels, and calls them on pytrees of tensors."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from filterbench.bench.compiler.ir.graph import Program, Unsupported
from filterbench.bench.compiler.ir.verifier import verified
from filterbench.bench.compiler.passes.demand import mark_needed_elements
from filterbench.bench.compiler.passes.rounding import forbid_harmful_fusion
from filterbench.bench.compiler.runtime.agreement import disagreement
from filterbench.bench.compiler.runtime.cpu_kernel import CpuKernel
from filterbench.bench.compiler.runtime.cuda_kernel import CudaKernel
from filterbench.bench.compiler.runtime.signals import (
    Layout,
    is_shared,
    row_at,
    rows_of,
    size_of,
    take_runs,
)
from filterbench.bench.core.hardware import clock
from filterbench.plants.numerics import pytrees

Step = Callable[[Any, Any], tuple[Any, Any]]
"""From a state and one row of signals to the next state and that row's outputs. All are pytrees."""

CHECKED_ROWS, CHECKED_RUNS = 3, 8


class Scanned(NamedTuple):
    """This is what a scan gives for some rows."""

    state: Any
    outputs: Any  # each (..., rows, runs)
    seconds: float  # that the steps alone took
    steps: int  # of single runs, with any that only filled a vector


class Kernel(Protocol):
    width: int
    is_within_run: bool

    def most_operations(self, runs: int) -> float:
        """Return the most that one call on so many runs may do."""

    def wait(self) -> None: ...

    def bind(self, tensors: list[Tensor], rows: int, runs: int, first_row: int) -> Callable: ...


class Resident(NamedTuple):
    """One row's tensors stay in place here. `step` moves the state on, and fills `outputs`."""

    state: Any
    signals: Any
    outputs: Any
    step: Callable[[], None]


class CompiledStep:
    def __init__(self, step: Step, state: Any, signals: Any, exact: bool) -> None:
        """Trace `step`. The arguments' values do not matter, so long as it runs on them."""
        from filterbench.bench.compiler.trace.tracing import trace  # which a later torch may break

        self._step, self._exact, self._device = step, exact, pytrees.tensors(signals)[0].device
        shared = list(map(is_shared, pytrees.tensors(signals)))
        state, signals = take_runs(state, rows_of(signals, slice(1)), self._indices(0))
        self.program, self._outputs = trace(step, state, row_at(signals, 0), shared)
        kinds = [[port[1:] for _, port in self.program.numbered(k)] for k in ("state", "next")]
        if kinds[0] != kinds[1] or any(
            t.shape[-1:] != (1,) for t in pytrees.tensors(self._outputs)
        ):
            raise Unsupported("its state changes shape, or a result has no axis of runs")
        if not exact:
            forbid_harmful_fusion(self.program.all_nodes())
        if self.program.is_within_run:
            mark_needed_elements(self.program)
        verified(self.program, after="tracing")
        self.operations, self.is_on_cpu = self.program.operations, self._device.type == "cpu"
        self._kernels: dict[int, Kernel] = {}
        self._rows_checked: Counter[Kernel] = Counter()
        self._runs_checked: Counter[Kernel] = Counter()
        is_coarse = "f32" in self.program.dtypes
        self._epsilon = torch.finfo(torch.float32 if is_coarse else torch.float64).eps

    def kernel(self, runs: int) -> Kernel:
        """Return the kernel for so many runs, which may still be building."""
        # Exact results must not depend on the number of runs, as they would on the C library.
        one_run = self.program.is_within_run or (runs <= 2 and not self._exact)
        if (key := one_run if self.is_on_cpu else runs.bit_length()) not in self._kernels:
            self._kernels[key] = _new_kernel(self.program, self._device, runs, one_run, self._exact)
        return self._kernels[key]

    def run(self, kernel: Kernel, state: Any, signals: Any, opening: Any = None) -> Scanned:
        (rows, runs), layout = size_of(signals), Layout(kernel.is_within_run, self._device)
        first_row, size = int(opening is not None), max(runs, kernel.width)
        if size > runs:
            state, signals = take_runs(state, signals, self._padded(runs, size))
        after = pytrees.map_tensors(lambda s: layout.empty(s.shape, s.dtype, axes=1), state)
        outputs = self._new_outputs(layout, rows, size)
        call = kernel.bind(layout.ports(state, signals, after, outputs), rows, size, first_row)
        began = clock(self._device)
        call()
        seconds = clock(self._device) - began
        if size > runs:
            after, outputs = pytrees.map_tensors(lambda part: part[..., :runs], (after, outputs))
        if first_row:
            pytrees.map_tensors(lambda whole, row: whole[..., 0, :].copy_(row), outputs, opening)
        computed = -(-size // kernel.width) * kernel.width
        return Scanned(after, outputs, seconds, computed * (rows - first_row))

    def resident(self, kernel: Kernel, state: Any, signals: Any) -> Resident:
        runs, layout = size_of(signals)[1], Layout(kernel.is_within_run, self._device)
        size = -(-runs // kernel.width) * kernel.width  # whole groups, since the state is in place
        state, signals = take_runs(state, signals, self._padded(runs, size))
        state, signals, outputs = (
            layout.copied(state, 1),
            layout.copied(signals, 2),
            self._new_outputs(layout, 1, size),
        )
        step = kernel.bind(layout.ports(state, signals, state, outputs), 1, size, 0)
        state, outputs = pytrees.map_tensors(lambda part: part[..., :runs], (state, outputs))
        signals = pytrees.map_tensors(lambda s: s if s.ndim == 1 else s[..., :runs], signals)
        return Resident(state, signals, outputs, step)

    def is_checked(self, kernel: Kernel, runs: int = 0) -> bool:
        return self._rows_checked[kernel] >= CHECKED_ROWS and self._runs_checked[kernel] >= runs

    def check(self, kernel: Kernel, state: Any, signals: Any, given: Scanned) -> str | None:
        """Say how what a new `kernel` has `given` for these arguments differs from eager torch.

        A few of the runs must give the same by themselves, and then as torch does row by row.
        """
        rows, runs = size_of(signals)
        picked = torch.linspace(0, runs - 1, min(runs, CHECKED_RUNS)).long().to(self._device)
        state, signals = take_runs(state, signals, picked)
        given_picked = take_runs(given.state, given.outputs, picked)
        if how := self._differs(self.run(kernel, state, signals)[:2], given_picked):
            return f"on {runs} runs at once {how}"
        self._runs_checked[kernel] = max(self._runs_checked[kernel], runs)
        if not (rows := min(rows, CHECKED_ROWS - self._rows_checked[kernel])):
            return None
        if not (how := self.check_rows(kernel, state, signals, given_picked[1], range(rows))):
            self._rows_checked[kernel] += rows
        return how

    def check_rows(
        self, kernel: Kernel, state: Any, signals: Any, outputs: Any, rows: range
    ) -> str | None:
        """Say how a kernel's `outputs`, and its next state, differ from torch's at these `rows`."""
        if rows.start:
            state = self.run(kernel, state, rows_of(signals, slice(rows.start))).state
        for row in rows:
            # From the kernel's own state, or round-off would soon make the two resample apart.
            arguments = state, row_at(signals, row)
            state = self.run(kernel, state, rows_of(signals, slice(row, row + 1))).state
            found = pytrees.tensors((state, row_at(outputs, row)))
            eager = functools.partial(self._eager, arguments, size_of(signals)[1])
            if how := disagreement(eager, pytrees.tensors(arguments), found, self._epsilon):
                return how
        return None

    def _eager(self, pytree: Any, runs: int, arguments: Sequence[Tensor]) -> list[Tensor]:
        results = pytrees.tensors(self._step(*pytrees.with_tensors(pytree, arguments)))
        return [part.expand(*part.shape[:-1], runs) for part in results]

    def _differs(self, expected: Any, found: Any) -> str | None:
        return disagreement(
            lambda _: pytrees.tensors(expected), [], pytrees.tensors(found), self._epsilon
        )

    def _new_outputs(self, layout: Layout, rows: int, runs: int) -> Any:
        made = (
            layout.empty((*part.shape[:-1], rows, runs), part.dtype, axes=2)
            for part in pytrees.tensors(self._outputs)
        )
        return pytrees.with_tensors(self._outputs, made)

    def _indices(self, *runs: int) -> Tensor:
        return torch.tensor(runs, device=self._device)

    def _padded(self, runs: int, size: int) -> Tensor:
        return torch.arange(size, device=self._device).clamp(max=runs - 1)


def _new_kernel(
    program: Program, device: torch.device, runs: int, one_run: bool, exact: bool
) -> Kernel:
    if device.type == "cuda":
        return CudaKernel(program, device, runs, exact)
    if device.type != "cpu":
        raise Unsupported(f"there are no kernels for {device.type}")
    return CpuKernel(program, one_run, exact)
