"""A progress bar on a terminal, and nothing anywhere else."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

console = Console(stderr=True, highlight=False)


@contextmanager
def progress_bar(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances the bar by so much."""
    # Redrawn between laps only: a thread of its own would take time from the filter on the clock.
    bar = Progress(
        console=console, auto_refresh=False, transient=True, disable=not console.is_terminal
    )
    task = bar.add_task(escape(description), total=total)
    last_drawn = 0.0

    def advance(amount: float) -> None:
        nonlocal last_drawn
        bar.advance(task, amount)
        if time.monotonic() - last_drawn > 0.1:
            bar.refresh()
            last_drawn = time.monotonic()

    if bar.disable:
        yield lambda amount: None
    else:
        with bar:
            yield advance
