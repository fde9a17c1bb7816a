"""Say why a command failed, in a sentence instead of a traceback."""

import sysconfig
import traceback
from pathlib import Path

from hydra.errors import HydraException, InstantiationException
from omegaconf.errors import OmegaConfBaseException

from filterbench.plants.errors import InputError

LIBRARIES = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), "<")


def explain(error: BaseException) -> str:
    while isinstance(error, InstantiationException) and error.__cause__:
        error = error.__cause__
    if isinstance(error, HydraException | OmegaConfBaseException):
        return " ".join(str(error).split("\n\n")[0].split("\n")[:2])
    theirs, ours = _places(error)
    place = theirs or " ".join(getattr(error, "__notes__", ()))
    if isinstance(error, InputError):
        return f"{error} {place}".strip()
    if isinstance(error, OSError):
        file = f": {error.filename}" if error.filename else ""
        return f"{error.strerror or error}{file}. {place}".strip()
    message = (error.msg if isinstance(error, SyntaxError) else str(error)).rstrip(".")
    return (
        f"{type(error).__name__}: {message}. {place or ours} "
        "FILTERBENCH_TRACEBACK=1 shows the traceback."
    )


def _places(error: BaseException) -> tuple[str, str]:
    """Return the last line that ran in the user's code, and the last in ours."""
    theirs = ours = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        file = frame.f_code.co_filename
        if frame.f_globals.get("__name__", "").startswith("filterbench."):
            ours = _at(file, line)
        elif not file.startswith(LIBRARIES):
            theirs = _at(file, line)
    if isinstance(error, SyntaxError) and error.filename:
        theirs = _at(error.filename, error.lineno)
    return theirs, ours


def _at(file: str, line: int | None) -> str:
    path = Path(file)
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return f"At {shown}, line {line}."
