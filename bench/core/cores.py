"""Share blocks of runs out among CPU cores.

Splitting each operation among threads makes them wait for one another, and on a busy machine each
wait can last a whole time slice. A block for each thread needs no waiting.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event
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


def spread(
    work: Callable[[Item, Event], Result], items: Iterable[Item], cores: int
) -> Iterator[Result]:
    """Yield `work` of each item, in order. It should return soon after its event is set."""
    abandoned = Event()
    if cores == 1:
        yield from (work(item, abandoned) for item in items)
        return

    def do(item: Item) -> Result:
        with torch.inference_mode():  # which each thread has for itself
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
