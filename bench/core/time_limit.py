"""A scheduler's time limit. submitit raises it from a signal handler, so from any line at all."""


def find_time_limit(error: BaseException | None) -> BaseException | None:
    """Return the time limit that `error` is, or that a library wrapped in it."""
    seen = set()
    while error is not None and id(error) not in seen:
        if type(error).__name__ == "UncompletedJobError":
            return error
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return None


def reraise_time_limit(error: BaseException) -> None:
    """Call this first in an `except` that is broad enough to catch a RuntimeError."""
    if limit := find_time_limit(error):
        raise limit from None
