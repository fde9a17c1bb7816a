"""Share a block's lanes out among CPU cores.

Splitting each loop of a step among threads makes them wait for one another dozens of times a step,
and pass their data between caches. A lane for each thread needs neither.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def spread(work: Callable[[Item], Result], items: Sequence[Item], cores: int) -> list[Result]:
    """Return `work` of each item, with this thread as one of the `cores`."""
    if cores == 1:
        return [work(item) for item in items]

    def do(share: Sequence[Item]) -> list[Result]:
        with torch.inference_mode():  # which each thread has for itself
            return [work(item) for item in share]

    size = -(-len(items) // cores)
    own, *others = (items[first : first + size] for first in range(0, len(items), size))
    futures = [_pool(cores - 1).submit(do, share) for share in others]
    return do(own) + [result for future in futures for result in future.result()]


@functools.cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(1,))
