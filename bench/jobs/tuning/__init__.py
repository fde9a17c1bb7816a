"""Choose each filter's settings before it is scored, on runs that scoring never sees."""

from filterbench.bench.jobs.tuning.job import Tuned, tune_filters

__all__ = ["Tuned", "tune_filters"]
