"""Write a filter as C or CUDA that needs nothing of filterbench, and check what was written."""

from filterbench.bench.jobs.exporting.job import Exported, export

__all__ = ["Exported", "export"]
