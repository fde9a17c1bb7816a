"""Who is right: simulate a plant, run filters over it, and score and time them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from filterbench.bench.data.record import Record
    from filterbench.bench.data.scenario import Fault, Scenario
    from filterbench.bench.fitting import Fit, fit, load_plant, save_plant
    from filterbench.bench.jobs import compare, estimate, simulate
    from filterbench.bench.logs import read_log
    from filterbench.bench.results import Results
    from filterbench.bench.stepper import Stepper
    from filterbench.bench.studies import reproduce
    from filterbench.bench.training import train
    from filterbench.bench.warming import warm

__all__ = [
    "Fault",
    "Fit",
    "Record",
    "Results",
    "Scenario",
    "Stepper",
    "compare",
    "estimate",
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
    *("data.record", "data.scenario", "results", "stepper", "jobs"),
    *("warming", "training", "logs", "fitting", "studies"),
)


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `filterbench --help` does not wait for torch.
    if name in __all__:
        for module in _MODULES:
            if value := vars(import_module(f"{__name__}.{module}")).get(name):
                return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
