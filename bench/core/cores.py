"""Share blocks of runs out among CPU cores.

Splitting each operation among threads makes them wait for one another, and on a busy machine each
wait can last a whole time slice. A block for each thread needs no waiting.
"""

import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import TypeVar

import torch

from filterbench.plants.numerics.jacobians import without_gradients

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONTAINER_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def available_cores() -> int:
    """Return how many cores this process may use, which on a cluster are not all the machine's."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    # Not every cluster pins a job to the cores that it was given.
    share = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if share.isdecimal():
        limits.append(int(share))
    with suppress(OSError):
        if quota := re.match(r"(\d+) (\d+)", _CONTAINER_QUOTA.read_text()):
            limits.append(-(-int(quota[1]) // int(quota[2])))
    return min(filter(None, limits), default=1)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def spread(
    work: Callable[[Item, Event], Result], items: Iterable[Item], cores: int
) -> Iterator[Result]:
    """Yield `work` of each item, in order. It should return soon after its event is set."""
    abandoned = Event()
    if cores == 1:
        yield from (work(item, abandoned) for item in items)
        return

    def do(item: Item) -> Result:
        with without_gradients():  # which each thread has for itself
            return work(item, abandoned)

    pool = ThreadPoolExecutor(cores, initializer=torch.set_num_threads, initargs=(1,))
    begun: deque[Future[Result]] = deque()
    try:
        for item in items:
            begun.append(pool.submit(do, item))
            if len(begun) > 2 * cores:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
