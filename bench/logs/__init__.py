"""This package reads a measured log into a record, and writes a record as a log."""

from filterbench.bench.logs.reading import as_log, read_log, read_named

__all__ = ["as_log", "read_log", "read_named"]
