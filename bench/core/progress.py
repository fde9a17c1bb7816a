"""One line that says what a wait is for, in a terminal or a notebook, and nowhere else."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

_TICK = 0.5  # seconds. A shorter wait shows nothing, and a filter on the clock is hardly disturbed
_BAR = 20


@dataclass(eq=False)
class _Task:
    description: str
    total: float = 0.0
    done: float = 0.0
    began: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        seconds = f"{time.monotonic() - self.began:.0f} s"
        if not self.done or not self.total:
            return f"{self.description} ... {seconds}"
        share = min(self.done / self.total, 1)
        return f"{self.description} [{'#' * int(share * _BAR):-<{_BAR}}] {share:.0%} {seconds}"


class _StatusLine:
    """Shows the newest task. It needs only a carriage return, which is all that a notebook has."""

    def __init__(self) -> None:
        self.silent = False
        self._tasks: list[_Task] = []
        self._width, self._lock = 0, threading.RLock()
        self._stop = threading.Event()

    @contextmanager
    def showing(self, task: _Task) -> Iterator[None]:
        if self.silent or not _is_watched():
            yield
            return
        with self._lock:
            if not self._tasks:
                self._stop = threading.Event()
                threading.Thread(target=self._tick, args=(self._stop,), daemon=True).start()
            self._tasks.append(task)
        try:
            yield
        finally:
            with self._lock:
                self._tasks.remove(task)
                if not self._tasks:
                    self._stop.set()
                    self._draw("")

    @contextmanager
    def cleared(self) -> Iterator[None]:
        """Make room for a message."""
        with self._lock:
            self._draw("")
            yield

    def _tick(self, stop: threading.Event) -> None:
        while not stop.wait(_TICK):
            with self._lock:
                if not stop.is_set():
                    self._draw(str(self._tasks[-1]))

    def _draw(self, text: str) -> None:
        text = "".join(filter(str.isprintable, text))[1 - shutil.get_terminal_size().columns :]
        if text or self._width:
            with suppress(OSError, ValueError):  # a closed terminal must not end a job
                print(f"\r{text:<{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = len(text)


status_line = _StatusLine()


@contextmanager
def activity(description: str) -> Iterator[None]:
    """Say what is going on, if it takes long."""
    with status_line.showing(_Task(description)):
        yield


@contextmanager
def progress_bar(description: str, total: float) -> Iterator[Callable[..., None]]:
    """Yield a function that advances the bar by so much, and may add a note to it."""
    task, lock = _Task(description, total), threading.Lock()

    def advance(amount: float, note: str | None = None) -> None:
        with lock:
            task.description = f"{description}, {note}" if note else task.description
            task.done += amount

    with status_line.showing(task):
        yield advance


def _is_watched() -> bool:
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or bool(sys.stderr and sys.stderr.isatty())
