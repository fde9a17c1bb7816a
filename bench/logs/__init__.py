"""Measured logs: from a file as people save it to a record, and back."""

from filterbench.bench.logs.reading import as_log, read_log, read_named

__all__ = ["as_log", "read_log", "read_named"]
