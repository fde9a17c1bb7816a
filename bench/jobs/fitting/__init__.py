"""Fit a plant to a log by maximum likelihood, and keep the result in a file."""

from filterbench.bench.jobs.fitting.job import Fit, fit
from filterbench.bench.jobs.fitting.plant_file import (
    load_plant,
    plant_config,
    plant_yaml,
    save_plant,
)

__all__ = ["Fit", "fit", "load_plant", "plant_config", "plant_yaml", "save_plant"]
