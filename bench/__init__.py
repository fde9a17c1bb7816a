"""Who is right: simulate a plant, run filters over it, and score and time them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from filterbench.bench.api.distilling import Distillation, distil
    from filterbench.bench.api.jobs import compare, estimate, simulate
    from filterbench.bench.api.results import Results
    from filterbench.bench.core.record import Record
    from filterbench.bench.core.scenario import Fault, Scenario
    from filterbench.bench.jobs.exporting import Exported, export
    from filterbench.bench.jobs.fitting import Fit, fit, load_plant, save_plant
    from filterbench.bench.jobs.stepping.stepper import Stepper
    from filterbench.bench.jobs.warming import warm
    from filterbench.bench.logs import as_log, read_log
    from filterbench.bench.studies import reproduce
    from filterbench.bench.training import train

__all__ = [
    "Distillation",
    "Exported",
    "Fault",
    "Fit",
    "Record",
    "Results",
    "Scenario",
    "Stepper",
    "as_log",
    "compare",
    "distil",
    "estimate",
    "export",
    "fit",
    "load_plant",
    "read_log",
    "reproduce",
    "save_plant",
    "simulate",
    "train",
    "warm",
]

_MODULES = (
    *("core.record", "core.scenario", "jobs.stepping.stepper", "jobs.warming", "training", "logs"),
    *("api.results", "api.jobs", "jobs.fitting", "jobs.exporting", "api.distilling", "studies"),
)


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `filterbench --help` does not wait for torch.
    if name in __all__:
        for module in _MODULES:
            if value := vars(import_module(f"{__name__}.{module}")).get(name):
                return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
