"""Print a command's messages, so that no terminal or pipe can end a job."""

import errno
import logging
import os
import sys

from filterbench.bench.core.progress import status_line

_IN_ASCII = {" ± ": "+/-", "±": "+/-", "µ": "u"}


def say(text: object, end: str = "\n") -> None:
    """Print what the terminal can encode, and nothing once the reader has gone."""
    shown, encoding = str(text), sys.stdout.encoding or "utf-8"
    for sign, plain in _IN_ASCII.items():
        if sign.encode(encoding, "ignore").decode(encoding) != sign:
            shown = shown.replace(sign, plain)
    try:
        with status_line.cleared():
            print(shown.encode(encoding, "replace").decode(encoding), end=end, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows' closed pipe
            error.filename = "standard output"
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _ToStderr(logging.StreamHandler):
    """This handler writes to the present `sys.stderr`, which a caller may have redirected."""

    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr
        with status_line.cleared():
            super().emit(record)


def show_messages() -> None:
    logger = logging.getLogger("filterbench")
    logger.handlers = [_ToStderr()]
    logger.setLevel(logging.INFO)
