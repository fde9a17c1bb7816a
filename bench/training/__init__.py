"""Train learned filters, and keep their weights."""

from filterbench.bench.training.training import Training, prepare, train

__all__ = ["Training", "prepare", "train"]
