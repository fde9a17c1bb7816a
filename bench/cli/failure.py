"""Say why a command failed, in a sentence instead of a traceback."""

import sysconfig
import traceback

from hydra.errors import HydraException, InstantiationException
from omegaconf.errors import OmegaConfBaseException

from filterbench.plants.errors import InputError


def explain(error: BaseException) -> str:
    while isinstance(error, InstantiationException) and error.__cause__:
        error = error.__cause__
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, HydraException | OmegaConfBaseException):
        return " ".join(str(error).split("\n\n")[0].split("\n")[:2])
    if isinstance(error, OSError):
        return f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}."
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib"))
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not f.filename.startswith((*libraries, "<"))]
    place = f" (at {own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}. FILTERBENCH_TRACEBACK=1 shows the traceback."
