"""Run one job of a sweep, in whatever process and on whatever machine a launcher chose."""

import contextlib
import logging
import os
import time
import traceback
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

from omegaconf import DictConfig

from filterbench.bench.api.results import Results
from filterbench.bench.cli import commands
from filterbench.bench.cli.failure import explain
from filterbench.bench.cli.job import Job
from filterbench.bench.cli.messages import show_messages
from filterbench.bench.core import progress, usercode
from filterbench.bench.core.disk import files
from filterbench.bench.core.time_limit import cancellable
from filterbench.bench.report.wandb.tracking import Tracker
from filterbench.bench.store import status
from filterbench.bench.sweep import devices
from filterbench.plants.errors import InputError

log = logging.getLogger(__name__)

_SPEC, _TRACEBACK = "job.json", "traceback.txt"


class JobSpec(NamedTuple):
    """A job's spec holds all that a worker needs, and lies in the job's folder."""

    job: Job
    fingerprint: str
    label: str
    place: str
    shard: tuple[int, int] | None
    working_folder: str
    sweep: str

    def write(self, folder: Path) -> None:
        content = self._asdict() | {"job": self.job._asdict()}
        files.overwrite(folder / _SPEC, files.versioned(content))

    @classmethod
    def read(cls, folder: Path) -> Self:
        content = files.read_versioned(folder / _SPEC)
        return cls(Job(**content.pop("job")), **content)


def task(launching_process: int, config: DictConfig) -> None:
    """Run the job whose folder is `config.out`. Hydra's launchers call this."""
    (work if os.getpid() == launching_process else work_apart)(Path(config.out))


def work_apart(folder: Path) -> None:
    """Work in a process that is not the command's."""
    show_messages()
    progress.status_line.silent = True  # bars of parallel jobs would write over each other
    work(folder)


def work(folder: Path) -> None:
    """Run the job in `folder`, and record its success or failure in its status."""
    spec = JobSpec.read(folder)
    with contextlib.chdir(spec.working_folder), status.lock(folder):
        if status.read(folder).state == "done":
            return
        files.tidy(folder)
        (folder / _TRACEBACK).unlink(missing_ok=True)
        status.write(folder, "running")
        began = time.monotonic()
        try:
            results = _run(folder, spec)
        except KeyboardInterrupt:
            status.write(folder, "pending")
            raise
        except Exception as error:
            log.error("[%s] %s failed: %s", spec.place, spec.label, cause := explain(error))
            status.write(folder, "failed", cause)
            files.overwrite(folder / _TRACEBACK, files.text(traceback.format_exc()))
            return
        status.write(folder, "done")
        log.info("[%s] %s took %.1f s.", spec.place, spec.label, time.monotonic() - began)
        tracker = Tracker.choose(**spec.job.config["wandb"])
        tracker.log_job(folder, spec.label, results.training, sweep=Path(spec.sweep))


@cancellable()
def _run(folder: Path, spec: JobSpec) -> Results:
    job = spec.job
    if job.fingerprint() != spec.fingerprint:
        raise InputError("Its code or data changed after the sweep began.")
    with usercode.imported(job.config) as config:
        with devices.leasing(Path(spec.sweep)) as leases:
            results = commands.compute(job.command, config, spec.shard or (0, 1))
            if leases[results.setup.device].was_shared():
                results = replace(results, setup=results.setup._replace(busy=True))
        commands.save(folder, job, config, results, spec.shard)
    return results
