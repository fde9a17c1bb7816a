"""Say what a wait is for: on one line of a terminal or notebook, or now and then in a pipe."""

import logging
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

log = logging.getLogger(__name__)

_TICK = 0.5  # seconds. A shorter wait shows nothing, and a filter on the clock is hardly disturbed
_PIPE_TICK = 8.0  # seconds between lines, or a tenth of the wait so far, so that a log stays short
_BAR = 20
_HOUR = 3600
_PACE_SECONDS = 15  # of progress, from which the rest is foretold


@dataclass(eq=False)
class _Task:
    description: str
    total: float = 0.0
    done: float = 0.0
    began: float = field(default_factory=time.monotonic)
    first: tuple[float, float] | None = None  # the time of the first advance, and `done` after it
    has_warned: bool = False

    def advance(self, amount: float) -> None:
        """Warn once if the rest will take hours. The first advance also waited for any build."""
        self.done, now = self.done + amount, time.monotonic()
        self.first = since, before = self.first or (now, self.done)
        if self.has_warned or now - since < _PACE_SECONDS or self.done <= before:
            return
        hours = (self.total - self.done) * (now - since) / (self.done - before) / _HOUR
        if hours >= 1:
            self.has_warned = True
            log.warning("At this pace, %s may take another %.1f hours.", self.description, hours)

    def __str__(self) -> str:
        seconds = f"{time.monotonic() - self.began:.0f} s"
        if not self.done or not self.total:
            return f"{self.description} ... {seconds}"
        share = min(self.done / self.total, 1)
        return f"{self.description} [{'#' * int(share * _BAR):-<{_BAR}}] {share:.0%} {seconds}"


class _StatusLine:
    """The status line shows the newest task, by carriage returns, which work in a notebook."""

    def __init__(self) -> None:
        self.silent = False
        self._tasks: list[_Task] = []
        self._width, self._lock = 0, threading.RLock()
        self._stop = threading.Event()

    @contextmanager
    def showing(self, task: _Task) -> Iterator[None]:
        if self.silent:
            yield
            return
        with self._lock:
            if not self._tasks:
                self._stop = threading.Event()
                tick = self._redraw if _is_watched() else self._add_lines
                threading.Thread(target=tick, args=(self._stop,), daemon=True).start()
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

    def _redraw(self, stop: threading.Event) -> None:
        while not stop.wait(_TICK):
            with self._lock:
                if not stop.is_set():
                    self._draw(str(self._tasks[-1]))

    def _add_lines(self, stop: threading.Event) -> None:
        began = time.monotonic()
        while not stop.wait(max(_PIPE_TICK, (time.monotonic() - began) / 10)):
            with self._lock:
                if not stop.is_set():
                    _write(f"{_printable(str(self._tasks[-1]))}\n")

    def _draw(self, text: str) -> None:
        text = _printable(text)[1 - shutil.get_terminal_size().columns :]
        if text or self._width:
            _write(f"\r{text:<{self._width}}\r")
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
            task.advance(amount)

    with status_line.showing(task):
        yield advance


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))


def _write(text: str) -> None:
    if sys.stderr:
        with suppress(OSError, ValueError):  # a closed terminal must not end a job
            print(text, end="", file=sys.stderr, flush=True)


def _is_watched() -> bool:
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or bool(sys.stderr and sys.stderr.isatty())
