"""Say why a command failed, in a sentence instead of a traceback."""

from hydra.errors import HydraException, InstantiationException
from omegaconf.errors import OmegaConfBaseException

from filterbench.bench.core.time_limit import is_time_limit
from filterbench.bench.core.user_traceback import raised_at
from filterbench.plants.errors import InputError


def explain(error: BaseException) -> str:
    while isinstance(error, InstantiationException) and error.__cause__:
        error = error.__cause__
    if isinstance(error, HydraException | OmegaConfBaseException):
        return " ".join(str(error).split("\n\n")[0].split("\n")[:2])
    if is_time_limit(error):
        return (
            "It reached its time limit, or was pre-empted close to it. "
            "Raise hydra.launcher.timeout_min, or split it by shards."
        )
    place, hint = raised_at(error), ""
    if isinstance(error, InputError):
        message = str(error)
    elif isinstance(error, OSError):
        path = f": {error.filename}" if error.filename else ""
        message = f"{error.strerror or error}{path}".removesuffix(".") + "."
    elif isinstance(error, SyntaxError):
        message, place = f"SyntaxError: {error.msg}.", f"{error.filename}, line {error.lineno}"
    else:
        message = f"{type(error).__name__}: {str(error).rstrip('.')}."
        hint = "FILTERBENCH_TRACEBACK=1 shows the traceback."
    notes = " ".join(getattr(error, "__notes__", ()))
    if isinstance(error, OSError) and notes:  # they say what was saved
        return f"{message} {notes}"
    where = f"At {place}." if place else notes
    parts = message, "" if ".py, line " in message else where, hint
    return " ".join(filter(None, parts))
