"""Run a paper's experiments, and judge its claims by stated rules."""

from filterbench.bench.studies.reproduction import Reproduction
from filterbench.bench.studies.study import reproduce, study_names

__all__ = ["Reproduction", "reproduce", "study_names"]
