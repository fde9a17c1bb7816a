"""Measured logs: from a file as people save it to a record, and back."""

from filterbench.bench.logs.options import LogOptions
from filterbench.bench.logs.reading import Log, as_log, load_log, read_log

__all__ = ["Log", "LogOptions", "as_log", "load_log", "read_log"]
