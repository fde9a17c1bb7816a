"""A scheduler's time limit, which cancels a job as Ctrl-C does.

submitit raises an ordinary exception from its signal handler, and so from any line at all. An
`except Exception` on that line would take it for the failure of whatever was being tried.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any


class _Cancellation(BaseException):
    """This carries submitit's exception past every `except Exception`."""


@contextmanager
def cancellable() -> Iterator[None]:
    """Let a time limit end the enclosed work from any line, and then raise submitit's exception.

    A job that submitit queues again ends by `SystemExit`, which needs no help. Where these blocks
    are nested, only the outermost finds submitit's handler, and so only it acts.
    """
    with ExitStack() as restoring:
        is_main = threading.current_thread() is threading.main_thread()  # which alone gets signals
        for number in signal.valid_signals() if is_main else ():
            handler: Any = signal.getsignal(number)
            if getattr(handler, "__name__", "") == "checkpoint_and_try_requeue":
                restoring.callback(signal.signal, number, handler)
                signal.signal(number, partial(_cancel, handler))
                restoring.enter_context(_unwrapping())
        yield


def is_time_limit(error: BaseException) -> bool:
    """Tell by its name whether `error` is submitit's, since that library is slow to load."""
    return type(error).__name__ == "UncompletedJobError"


def _cancel(handler: Callable[..., object], *arguments: object) -> None:
    try:
        handler(*arguments)
    except Exception as error:
        raise _Cancellation(error) from None


@contextmanager
def _unwrapping() -> Iterator[None]:
    try:
        yield
    except _Cancellation as cancellation:
        raise cancellation.args[0] from None
