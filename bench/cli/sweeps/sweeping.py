"""Run a sweep: give each job a folder, launch those that are not done, and merge."""

import hashlib
import json
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from omegaconf import DictConfig

from filterbench.bench.cli import build, publishing
from filterbench.bench.cli.job import Job, output_folder
from filterbench.bench.cli.overrides import check_size
from filterbench.bench.cli.sweeps.launcher import Launcher
from filterbench.bench.cli.sweeps.worker import JobSpec
from filterbench.bench.core import usercode
from filterbench.bench.core.disk import files
from filterbench.bench.core.progress import activity
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.report.wandb.tracking import Tracker
from filterbench.bench.store import status
from filterbench.bench.store.collection import Collection, UnfinishedJob
from filterbench.bench.store.outcome import OF_A_PAGE, OUTPUTS, RESULTS, SWEEP
from filterbench.bench.sweep import shards
from filterbench.plants.checks import as_count, as_flag
from filterbench.plants.errors import InputError

log = logging.getLogger(__name__)

_LISTED_PROBLEMS = 10


class _Entry(NamedTuple):
    job: Job
    fingerprint: str
    label: str
    folder: Path

    def parts(self) -> dict[Path, tuple[int, int] | None]:
        """Return the folders that workers fill, each with its shard."""
        if (count := int(self.job.config["shards"])) == 1:
            return {self.folder: None}
        return {self.folder / f"shard-{i}-of-{count}": (i, count) for i in range(count)}


def sweep(jobs: Sequence[Job], swept: Sequence[str], hydra_config: DictConfig) -> None:
    config = jobs[0].config
    tracker, wants_page = Tracker.choose(**config["wandb"]), as_flag("report", config["report"])
    check_size(sum(as_count("shards", job.config["shards"]) for job in jobs))
    _check_that_one_can_start(jobs)
    asked = "".join(sorted(json.dumps([j.command, j.settings], sort_keys=True) for j in jobs))
    out = output_folder(config, f"sweep-{hashlib.sha256(asked.encode()).hexdigest()[:8]}")
    files.check_writable(out, (SWEEP, RESULTS, *OF_A_PAGE * wants_page))
    launcher = Launcher(hydra_config, out, any(job.config["device"] != "cpu" for job in jobs))
    entries = _entries(jobs, swept, out)
    listed = [
        {"folder": e.folder.name, "label": e.label, "settings": e.job.settings} for e in entries
    ]
    manifest = {"command": jobs[0].command_line, "swept": swept, "jobs": listed}
    files.publish(out, {SWEEP: files.versioned(manifest)}, replaces=OUTPUTS)

    unfinished = [entry for entry in entries if status.read(entry.folder).state != "done"]
    finished = len(entries) - len(unfinished)
    log.info("%s: %d to run, %d already done.", out, len(unfinished), finished)
    try:
        launcher.run(_write_specs(unfinished, out))
    except KeyboardInterrupt:
        log.info("Finished jobs are kept. The same command resumes the sweep.")
        raise
    for entry in unfinished:
        _merge_shards(entry)
    collection = Collection.read([out])
    if publishing.merge(out, collection, wants_page):
        tracker.log_sweep(out, collection)
    if collection.problems:
        raise InputError(_describe(collection.problems, len(entries)))


def _check_that_one_can_start(jobs: Sequence[Job]) -> None:
    """Raise a mistake that is in every job now, and not after a wait in a queue."""
    errors = []
    for job in jobs:
        try:
            with usercode.imported(job.config) as config:
                # The machine that has the GPU may be another one.
                Runtime.choose("cpu", config["dtype"], config["threads"], config["compile"])
                plant = build.plant(config)
                build.filters(config), build.scenario(config, plant)
        except Exception as error:
            errors.append(error)
        else:
            return
    raise errors[0]


@activity("looking for finished jobs")
def _entries(jobs: Sequence[Job], swept: Sequence[str], out: Path) -> list[_Entry]:
    """Give each job a folder by its fingerprint, so that a widened sweep finds it again."""
    existing = {path.name.rpartition("-")[2]: path for path in out.glob("*-*") if path.is_dir()}
    entries: dict[str, _Entry] = {}
    for job in jobs:
        fingerprint = job.fingerprint()
        label = _label({key: job.settings[key] for key in swept if key in job.settings})
        name = re.sub(r"[^A-Za-z0-9=.,-]+", "_", label.replace(" ", ","))[:60]
        folder = existing.get(fingerprint, out / f"{name}-{fingerprint}")
        entries.setdefault(fingerprint, _Entry(job, fingerprint, label, folder))
    return list(entries.values())


def _label(point: Mapping[str, Any]) -> str:
    def spell(value: Any) -> str:
        return f"[{','.join(map(spell, value))}]" if isinstance(value, list) else str(value)

    return " ".join(f"{key}={spell(value)}" for key, value in point.items()) or "job"


@activity("preparing the jobs")
def _write_specs(entries: Sequence[_Entry], out: Path) -> list[Path]:
    parts = [(entry, *part) for entry in entries for part in entry.parts().items()]
    states = {folder: status.read(folder).state for _, folder, _ in parts}
    parts = [part for part in parts if states[part[1]] != "done"]
    # A job that was running when the last attempt died may have been the cause, so it goes last.
    parts.sort(key=lambda part: states[part[1]] == "running")
    for number, (entry, folder, shard) in enumerate(parts, 1):
        label = entry.label if shard is None else f"{entry.label} {folder.name}"
        places = str(Path.cwd()), str(out.resolve())
        place = f"{number}/{len(parts)}"
        JobSpec(entry.job, entry.fingerprint, label, place, shard, *places).write(folder)
        status.write(folder, "pending")
    return [folder for _, folder, _ in parts]


@activity("merging shards")
def _merge_shards(entry: _Entry) -> None:
    if entry.folder in (parts := entry.parts()):
        return
    for folder in parts:
        state, cause = status.read(folder)
        if state != "done":
            status.write(entry.folder, "failed", f"{folder.name}: {cause or state}")
            return
    shards.merge(entry.folder, list(parts))
    status.write(entry.folder, "done")


def _describe(problems: Sequence[UnfinishedJob], jobs: int) -> str:
    lines = [f"  {label}: {cause}" for label, _, cause in problems[:_LISTED_PROBLEMS]]
    more = ["  ..."] * (len(problems) > _LISTED_PROBLEMS)
    head = f"{len(problems)} of {jobs} jobs failed. The same command tries them again."
    return "\n".join([head, *lines, *more])
