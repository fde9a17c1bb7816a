"""Start a job again if a kernel turns out to be wrong after some of its results were used."""

import contextlib
import functools
import logging
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import ParamSpec, TypeVar

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass
class Attempt:
    """An attempt at a job may be repeated. `obstacles` has the steps that then run on torch."""

    obstacles: dict[str, str] = field(default_factory=dict)
    is_running: bool = True


class _Restart(BaseException):
    """This signal is no `Exception`, since code that tries a user's step catches those."""


current_attempt: ContextVar[Attempt | None] = ContextVar("current_attempt", default=None)


def restartable(job: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make `job` start again, with the step on torch, when a scan withdraws its results."""

    @functools.wraps(job)
    def attempts(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if current_attempt.get():
            return job(*arguments, **options)
        token = current_attempt.set(attempt := Attempt())
        try:
            while True:
                with contextlib.suppress(_Restart):
                    return job(*arguments, **options)
        finally:
            attempt.is_running = False
            current_attempt.reset(token)

    return attempts


def withdraw(attempt: Attempt | None, label: str, obstacle: str) -> None:
    """Take back what the kernel of the step `label` has given so far."""
    if attempt and attempt.is_running:
        attempt.obstacles[label] = obstacle
        log.warning("The job starts again, so that none of its figures come from that kernel.")
        raise _Restart
    log.warning("Earlier results came from that kernel. Work them out again with compile=False.")
