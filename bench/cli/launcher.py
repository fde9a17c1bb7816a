"""Hand job folders to a Hydra launcher, so that a process that dies costs only its own job."""

import functools
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any
from unittest import mock

from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig, read_write

from filterbench.bench.cli.failure import explain
from filterbench.bench.cli.overrides import quoted
from filterbench.bench.cli.worker import task, work
from filterbench.bench.sweep import status

log = logging.getLogger(__name__)

_SLURM_ARRAY = 1000  # tasks; the limit on a cluster with default settings


class Launcher:
    def __init__(self, config: DictConfig, out: Path) -> None:
        # Workers compose the config again from its overrides.
        with read_write(config.hydra):
            config.hydra.sweep.dir = str(out.resolve()).replace("${", r"\${")
            config.hydra.overrides.hydra.append(f"hydra.sweep.dir={quoted(str(out.resolve()))}")
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
        self._hydra = Plugins.instance().instantiate_launcher(
            hydra_context=context, task_function=functools.partial(task, os.getpid()), config=config
        )
        self._kind = type(self._hydra).__name__
        # submitit's local launcher would start every job at once.
        usual = {"LocalLauncher": os.cpu_count(), "SlurmLauncher": _SLURM_ARRAY}.get(self._kind)
        self._batch = config.hydra.sweeper.get("max_batch_size") or usual

    def run(self, folders: Sequence[Path]) -> None:
        if self._kind == "BasicLauncher":
            # It is this very loop, but composes a config that nobody reads for 0.1 s a job.
            for folder in folders:
                work(folder.resolve())
            return
        waiting = list(folders)
        while waiting:
            batch, waiting = waiting[: self._batch], waiting[self._batch or len(waiting) :]
            cause = self._launch(batch)
            states = {folder: status.read(folder).state for folder in batch}
            died = [folder for folder in batch if states[folder] == "running"]
            unstarted = [folder for folder in batch if states[folder] == "pending"]
            if len(unstarted) == len(batch):
                for folder in (*batch, *waiting):
                    status.write(folder, "failed", f"It could not be launched. {cause}")
                return
            waiting += unstarted
            for folder in died:
                # joblib ends all its workers when one dies, so each gets a chance alone.
                if self._kind == "JoblibLauncher" and len(died) > 1:
                    self.run([folder])
                else:
                    status.write(folder, "failed", f"Its process ended early. {cause}")

    def _launch(self, folders: Sequence[Path]) -> str:
        """Return the first thing that went wrong outside the jobs' own code."""
        errors: list[BaseException] = []
        overrides = [[f"out={quoted(str(folder.resolve()))}"] for folder in folders]
        is_submitit = self._kind in ("LocalLauncher", "SlurmLauncher")
        try:
            with _waiting_for_all(errors) if is_submitit else nullcontext():
                returns = self._hydra.launch(overrides, initial_job_idx=0)
            errors += [r._return_value for r in returns if r and r.status == JobStatus.FAILED]
        except Exception as error:
            errors.append(error)
        if not errors:
            return ""
        if isinstance(first := errors[0], OSError):
            return explain(first)
        return f"{type(first).__name__}: {' '.join(str(first).split())[:400]}"


@contextmanager
def _waiting_for_all(errors: list[BaseException]) -> Iterator[None]:
    """Hydra stops waiting at the first job that submitit lost, while the others still run."""
    import submitit

    def results(job: submitit.Job) -> Any:
        try:
            return original(job)
        except RuntimeError as error:
            errors.append(error)
            return [None]

    original = submitit.Job.results
    with mock.patch.object(submitit.Job, "results", results):
        yield
