"""A job that has just run, in the form that its folder will hold."""

import platform
from collections.abc import Mapping
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from filterbench.bench.core import files
from filterbench.bench.core.progress import activity
from filterbench.bench.jobs.results import RawResults
from filterbench.bench.store import checks, conditions, diagnosis, sampling
from filterbench.bench.store.origin import Origin
from filterbench.bench.store.outcome import ESTIMATES, Outcome, Samples

_PACKAGES = ("filterbench", "torch", "numpy", "scipy", "pandas", "hydra-core", "wandb")


class Unsaved(Outcome):
    def __init__(
        self, results: RawResults, origin: Origin, shard: tuple[int, int] | None = None
    ) -> None:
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
        super().__init__(Path(), results.table, run)
        self._results, self.config = results, origin.config

    @cached_property
    def samples(self) -> Samples:
        return sampling.sample(self._results, innovations=self._results._from_log)

    def failures(self) -> pd.DataFrame:
        return self._results.failures

    def _other_files(self) -> dict[str, files.Writer]:
        is_log = self._results._from_log
        return {ESTIMATES: files.csv(self._results.estimates(None))} if is_log else {}


@cache
def _environment() -> Mapping[str, Any]:
    versions = {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES}
    return {"platform": platform.platform(), "versions": versions}
