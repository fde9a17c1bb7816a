"""Put a job that has just run into the form that its folder will hold."""

import platform
from collections.abc import Mapping
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import torch

from filterbench.bench.core.disk import files
from filterbench.bench.core.progress import activity
from filterbench.bench.jobs.results import RawResults
from filterbench.bench.store import checks, conditions, diagnosis, sampling
from filterbench.bench.store.origin import Origin
from filterbench.bench.store.outcome import Details, Outcome

_PACKAGES = ("filterbench", "torch", "numpy", "scipy", "pandas", "hydra-core", "wandb")


def outcome_of(
    results: RawResults, origin: Origin, shard: tuple[int, int] | None = None
) -> Outcome:
    """Return the data of a job that has just run. On a log, this tests the innovations too."""
    with activity("checking the innovations"):
        found = checks.check_log(results) if results._from_log else []
    isolation = diagnosis.diagnose(results, found)
    run = {
        "command": origin.command,
        "settings": origin.settings,
        "data": str(origin.config["data"]) if results._from_log else None,
        "shard": shard,
        "setup": (setup := results.setup._asdict()),
        "engines": {name: conditions.engine(setup, name) for name in results.traces},
        conditions.SHARED: results.setup.busy,
        "units": {**results.model.units, **results.plant.units},
        "innovations": [each.stored() for each in found],
        **({"isolation": isolation.stored()} if isolation else {}),
        **_environment(),
    }
    details = Details(
        samples=partial(sampling.sample, results, innovations=results._from_log),
        config=origin.config.copy,
        failures=results.failures.copy,
        estimates=partial(results.estimates, None),
        estimates_file=partial(_estimates_file, results),
    )
    return Outcome(results.table, run, details)


def _estimates_file(results: RawResults) -> files.Writer | None:
    return files.csv(results.estimates(None)) if results._from_log else None


@cache
def _environment() -> Mapping[str, Any]:
    versions = {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES}
    versions["torch"] = str(torch.__version__)  # which alone names the build, such as +cu132
    return {"platform": platform.platform(), "versions": versions}
