"""Tiny jobs on torch, since a trace and a few builds would take far longer than the job itself."""

import math

from filterbench.bench.compiler.runtime.scan import Scan
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.blocks import Plan

MOST_ROWS = 320
MOST_NUMBERS = 10**7  # over all runs and rows, in the heaviest filter


class _Undecided(Runtime):
    """Asked for with `compile="auto"`, before the size of the job is known."""


def run_on_torch(patch):
    """Let `compile="auto"` run a tiny job on torch, and count no operations on torch."""
    choose_runtime, choose_plan, count = Runtime.choose.__func__, Plan.choose, Scan.operations

    def runtime(device="auto", dtype="float64", threads=None, compile="auto"):
        kind = _Undecided if compile == "auto" else Runtime
        return choose_runtime(kind, device, dtype, threads, compile)

    def plan(runs, rows, states, footprint, runtime, largest=0):
        is_tiny = rows <= MOST_ROWS and runs * rows * max(footprint, largest) <= MOST_NUMBERS
        if is_tiny and isinstance(runtime, _Undecided):
            object.__setattr__(runtime, "compile", False)
        return choose_plan(runs, rows, states, footprint, runtime, largest)

    def operations(scan, *arguments):
        return count(scan, *arguments) if scan.compiled or scan.obstacle else math.nan

    patch.setattr(Runtime, "choose", staticmethod(runtime))
    patch.setattr(Plan, "choose", staticmethod(plan))
    patch.setattr(Scan, "operations", operations)
