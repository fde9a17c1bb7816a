"""Finished runs and sweeps as one table, with a column for each key in which they differ."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

from filterbench.bench.core.disk import files
from filterbench.bench.core.progress import activity
from filterbench.bench.store import status
from filterbench.bench.store.conditions import with_conditions
from filterbench.bench.store.outcome import BOOKKEEPING, RUN, SWEEP, UNTIMED_SHARDS, Errors, Outcome
from filterbench.plants.errors import InputError

JOB, SOURCE, DEFAULT = "job", "source", "default"

_NAMES = ["plant", "scenario", "filter"]
_UNFINISHED = {"pending": "It has not run yet.", "running": "It is running, or was killed."}


class UnfinishedJob(NamedTuple):
    """A job that has no results."""

    label: str
    folder: Path
    cause: str


@dataclass(frozen=True)
class Collection:
    rows: pd.DataFrame
    """The merged table with its conditions, and in `job` each row's place in `outcomes`."""
    keys: list[str]
    outcomes: Sequence[Outcome] = ()
    problems: Sequence[UnfinishedJob] = ()
    commands: list[str] = field(default_factory=list)

    @property
    def is_one_job(self) -> bool:
        return len(self.outcomes) == 1 and not (self.keys or self.problems)

    def setup(self, job: int) -> Mapping[str, Any]:
        return self.outcomes[job].setup if self.outcomes else {}

    def errors(self, job: int) -> Errors:
        return self.outcomes[job].samples.errors

    def shards_left_out(self, job: int) -> int:
        return self.outcomes[job].run.get(UNTIMED_SHARDS, 0) if self.outcomes else 0

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> Self:
        """Collect a bare table of results, in which each plant and scenario is one job."""
        jobs = table.groupby(["plant", "scenario"], sort=False).ngroup()
        return cls(table.assign(**{JOB: jobs}), [])

    @classmethod
    def of_job(cls, job: Outcome) -> Self:
        rows, keys = _merge([(job, job.run["settings"])], ())
        return cls(rows, keys, [job], commands=[job.run["command"]])

    @classmethod
    @activity("reading the results")
    def read(cls, folders: Sequence[Path]) -> Self:
        """Read `folders`, each of which is a run, a sweep, or a folder of those."""
        jobs: dict[Path, tuple[Outcome, dict[str, Any]]] = {}
        problems, commands, swept = [], [], []
        for folder in [found for given in folders for found in _find(given)]:
            if (folder / SWEEP).exists():
                sweep = files.read_versioned(folder / SWEEP)
                commands.append(sweep["command"])
                swept += sweep["swept"]
                for job in sweep["jobs"]:
                    state, cause = status.read(path := folder / job["folder"])
                    if state == "done":
                        jobs.setdefault(path.resolve(), (Outcome.read(path), job["settings"]))
                    else:
                        problems.append(
                            UnfinishedJob(job["label"], path, cause or _UNFINISHED[state])
                        )
            else:
                run = Outcome.read(folder)
                commands.append(run.run["command"])
                jobs.setdefault(folder.resolve(), (run, run.run["settings"]))
        rows, keys = _merge(list(jobs.values()), swept)
        outcomes = [outcome for outcome, _ in jobs.values()]
        return cls(rows, keys, outcomes, problems, list(dict.fromkeys(commands)))


def _find(folder: Path) -> list[Path]:
    def search(path: Path) -> Iterator[Path]:
        if (path / SWEEP).exists() or (path / RUN).exists():
            yield path
        else:
            for child in sorted(path.iterdir()):
                hidden = child.name == "previous" or child.name.startswith(".")
                if child.is_dir() and not child.is_symlink() and not hidden:
                    yield from search(child)

    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}.")
    if not (found := list(search(folder))):
        raise InputError(f"{folder} holds no finished run or sweep: there is no {RUN} or {SWEEP}.")
    return found


def _merge(
    jobs: Sequence[tuple[Outcome, Mapping[str, Any]]], swept: Sequence[str]
) -> tuple[pd.DataFrame, list[str]]:
    if not jobs:
        return pd.DataFrame(columns=[JOB]), []
    typed = [key for _, settings in jobs for key in settings]
    points = {
        key: [_value(key, *job) for job in jobs]
        for key in dict.fromkeys([*swept, *typed])
        if key not in (*_NAMES, "runs") and (key in swept or _matters(key))
    }
    points = {
        key: values
        for key, values in points.items()
        if key in swept or len(set(values) - {None}) > 1
    }
    tables = [with_conditions(outcome.table, outcome.setup) for outcome, _ in jobs]
    rows = pd.concat([table.assign(job=job) for job, table in enumerate(tables)], ignore_index=True)

    def by_job(values: Sequence[Any]) -> Any:
        return pd.Series(values, dtype=object).to_numpy()[rows[JOB]]

    rows = rows.assign(**{key: by_job(values) for key, values in points.items()})
    keys = [*(["runs"] if rows["runs"].nunique() > 1 else []), *points]
    # Such as one command on two machines, or before and after an edit.
    if rows.duplicated([*_NAMES, "metric", "variable", *keys]).any():
        rows[SOURCE] = by_job([str(outcome.folder) for outcome, _ in jobs])
        keys.append(SOURCE)
    return rows, keys


def _matters(key: str) -> bool:
    return key.partition(".")[0] not in (*BOOKKEEPING, "latency")


def _value(key: str, outcome: Outcome, settings: Mapping[str, Any]) -> Any:
    """Return a key's typed or default value, or None for a filter that did not run."""
    group, *path = key.split(".")
    if group == "filter" and path[0] not in set(outcome.table["filter"]):
        return None
    if (value := settings.get(key)) is None:
        value = outcome.config
        for part in (group, *path):
            value = value.get(part) if isinstance(value, dict) else None
    if isinstance(value, bool | list | dict):
        return json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    return DEFAULT if value is None else value
