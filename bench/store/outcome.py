"""A finished job's data, and the files of its folder."""

import functools
import json
import shutil
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from filterbench.bench.core.disk import files
from filterbench.bench.core.progress import activity
from filterbench.bench.store import conditions
from filterbench.plants.errors import InputError

RESULTS, RUN, SWEEP, SAMPLES = "results.csv", "run.json", "sweep.json", "samples.npz"
CONFIG, FAILURES, ESTIMATES, CLAIMS = "config.yaml", "failures.csv", "estimates.csv", "claims.csv"
DISTILLATION = "distillation.csv"
PAGE, PAGE_FILES = "report.html", "report_files"
OUTPUTS = (
    RUN,
    SWEEP,
    RESULTS,
    SAMPLES,
    CONFIG,
    ESTIMATES,
    FAILURES,
    CLAIMS,
    DISTILLATION,
    PAGE,
    PAGE_FILES,
)
"""Whichever command wrote them, these go stale together."""

OF_A_JOB = (RESULTS, FAILURES, SAMPLES, CONFIG, RUN)
OF_A_PAGE = (PAGE, PAGE_FILES)

BOOKKEEPING = ("out", "report", "wandb", "shards", "export")
"""The config keys on which no score depends."""

UNTIMED_SHARDS = "untimed_shards"
"""In `run.json`: how many shards ran on other hardware or engines than the timings' own."""

_NUMBERS = {"value": float, "ci_low": float, "ci_high": float, "runs": int, "failed": int}

Errors = dict[tuple[str, str, str], np.ndarray]
"""By filter, metric and variable: the first runs' errors, which pair filters across jobs."""


class Curve(NamedTuple):
    kind: str  # state, output, error, nees, innovation or autocorrelation
    variable: str
    filter: str  # empty for the truth or the measurement
    points: np.ndarray  # (4, points): x, y, and the low and high edges of y's band


class Samples(NamedTuple):
    curves: Sequence[Curve]
    errors: Errors

    def write(self, path: Path) -> None:
        index = {"curves": [curve[:3] for curve in self.curves], "errors": list(self.errors)}
        arrays = [*(curve.points for curve in self.curves), *self.errors.values()]
        with path.open("wb") as file:
            np.savez(file, *arrays, index=json.dumps(index))

    @classmethod
    def read(cls, path: Path) -> "Samples":
        if not path.exists():
            return cls([], {})
        try:
            with np.load(path, allow_pickle=False) as stored:
                index = json.loads(str(stored["index"]))
                arrays = (stored[f"arr_{number}"] for number in range(len(stored)))
                curves = [Curve._make((*labels, next(arrays))) for labels in index["curves"]]
                return cls(curves, {tuple(key): next(arrays) for key in index["errors"]})
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise InputError(
                f"{path} is damaged. Without it, the report has fewer plots."
            ) from None


class Details(NamedTuple):
    """These give the larger parts of an outcome, which are read or worked out only on demand."""

    samples: Callable[[], Samples]
    config: Callable[[], dict[str, Any]]
    failures: Callable[[], pd.DataFrame]
    estimates: Callable[[], pd.DataFrame]  # of all runs of a log
    estimates_file: Callable[[], files.Writer | None]


@dataclass(frozen=True)
class Outcome:
    """A job's data, whether it has just run or was read from a folder. Reports take only this."""

    table: pd.DataFrame
    run: dict[str, Any]  # run.json: the command, its settings, the setup and the versions
    details: Details
    folder: Path | None = None  # from which it was read

    @classmethod
    def read(cls, folder: Path) -> "Outcome":
        run = files.read_versioned(folder / RUN)
        table = files.read_csv(folder / RESULTS, _NUMBERS)
        job = _Folder(folder, (folder / RESULTS).stat().st_mtime_ns, bool(table["failed"].any()))
        details = Details(job.samples, job.config, job.failures, job.estimates, job.estimates_file)
        return cls(table, run, details, folder)

    @property
    def setup(self) -> dict[str, Any]:
        return conditions.setup_of(self.run)

    @functools.cached_property
    def samples(self) -> Samples:
        return self.details.samples()

    @functools.cached_property
    def config(self) -> dict[str, Any]:
        return self.details.config()

    def failures(self) -> pd.DataFrame:
        return self.details.failures()

    def save(self, folder: Path, more: Mapping[str, files.Writer] | None = None) -> None:
        with activity(f"writing {folder}"):
            parts = self.table, self.failures(), self.samples, self.config, self.run
            estimates = {ESTIMATES: writer} if (writer := self.details.estimates_file()) else {}
            write(folder, *parts, {**estimates, **(more or {})})


class _Folder(NamedTuple):
    """This reads a stored job's details late, when another job may have taken the folder."""

    path: Path
    written: int  # the time stamp of its table, when that was read
    has_failures: bool

    def samples(self) -> Samples:
        return Samples.read(self._file(SAMPLES))

    def config(self) -> dict[str, Any]:
        return yaml.safe_load(self._file(CONFIG).read_text(encoding="utf-8"))

    def failures(self) -> pd.DataFrame:
        if not self.has_failures or not (path := self._file(FAILURES)).exists():
            return pd.DataFrame(columns=["filter", "run", "step"])
        return files.read_csv(path, {"run": int, "step": int})

    def estimates(self) -> pd.DataFrame:
        header = list(files.read_csv(path := self._file(ESTIMATES), {}, rows=0))
        numbers = header[header.index("time") :]  # the columns before it hold names
        return files.read_csv(path, dict.fromkeys(numbers, float))

    def estimates_file(self) -> files.Writer | None:
        path = self._file(ESTIMATES)
        return functools.partial(shutil.copyfile, path) if path.exists() else None

    def _file(self, name: str) -> Path:
        table = self.path / RESULTS
        if not table.exists() or table.stat().st_mtime_ns != self.written:
            raise InputError(f"{self.path} has changed since it was read. Load it again.")
        return self.path / name


def as_yaml(config: Mapping[str, Any]) -> str:
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True)


def write(
    folder: Path,
    table: pd.DataFrame,
    failures: pd.DataFrame,
    samples: Samples,
    config: Mapping[str, Any],
    run: Mapping[str, Any],
    more: Mapping[str, files.Writer],
) -> None:
    """Write a job's files. `run.json` comes last, so a folder that has it is whole."""
    failures = failures.sort_values(["filter", "run"])  # as found, they follow the blocks
    table = conditions.as_stored(conditions.with_conditions(table, conditions.setup_of(run)))
    writers = {
        RESULTS: files.csv(table),
        **({FAILURES: files.csv(failures)} if len(failures) else {}),
        **more,
        SAMPLES: samples.write,
        CONFIG: files.text(as_yaml(config)),
        RUN: files.versioned(run),
    }
    files.publish(folder, writers, replaces=OUTPUTS)
