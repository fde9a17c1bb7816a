"""What the command says on standard error while it works."""

import logging
import sys


def show_messages() -> None:
    logger = logging.getLogger("filterbench")
    logger.handlers = [logging.StreamHandler(sys.stderr)]
    logger.setLevel(logging.INFO)
