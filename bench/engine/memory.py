"""Where a device runs out of memory, do the same work in smaller batches."""

import gc
import logging
from collections.abc import Callable
from typing import TypeVar

import torch

from filterbench.bench.engine.blocks import Plan
from filterbench.plants.errors import InputError

log = logging.getLogger(__name__)

Outcome = TypeVar("Outcome")


def within_memory(
    attempt: Callable[[Plan], Outcome], plan: Plan, device: torch.device, unit: str = "run"
) -> Outcome:
    """Halve the plan's blocks until `attempt` gets through. `unit` is what a block is made of."""
    while True:
        try:
            return attempt(plan)
        except (RuntimeError, MemoryError) as error:
            if not _is_out_of_memory(error):
                raise
            if plan.block_size == 1:
                raise InputError(
                    f"Even one {unit} does not fit in the memory of {device}."
                ) from None
        gc.collect()  # or the failed attempt keeps its tensors
        plan = plan.halved()
        log.warning("Out of memory: starting again, %d %ss at a time.", plan.block_size, unit)


def _is_out_of_memory(error: Exception) -> bool:
    """Return whether memory ran out. On a CPU, torch's error has no class of its own."""
    return isinstance(error, torch.OutOfMemoryError | MemoryError) or "CPUAllocator" in str(error)
