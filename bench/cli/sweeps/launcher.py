"""Hand job folders to a Hydra launcher, so that a process that dies costs only its own job."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path

import torch
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig, read_write

from filterbench.bench.cli.failure import explain
from filterbench.bench.cli.overrides import escaped, quoted
from filterbench.bench.cli.sweeps.submitting import Submitit
from filterbench.bench.cli.sweeps.worker import task, work
from filterbench.bench.core.cores import available_cores
from filterbench.bench.core.progress import activity
from filterbench.bench.store import status
from filterbench.plants.checks import as_count


class Launcher:
    def __init__(self, config: DictConfig, out: Path, may_use_gpus: bool) -> None:
        folder = str(out.resolve())
        # Workers compose the config again from its overrides.
        with read_write(config.hydra):
            config.hydra.sweep.dir = escaped(folder)
            config.hydra.overrides.hydra.append(f"hydra.sweep.dir={quoted(folder)}")
        if (batch := config.hydra.sweeper.max_batch_size) is not None:
            as_count("hydra.sweeper.max_batch_size", batch)
        self._kind = config.hydra.launcher._target_.rpartition(".")[2]
        if self._kind == "JoblibLauncher":
            _settle_jobs_at_once(config.hydra, may_use_gpus)
        self._submitit = Submitit(config, folder) if self._kind in Submitit.CLUSTERS else None
        self._batch = self._submitit.batch if self._submitit else batch
        if not self._submitit:
            context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
            own_task = functools.partial(task, os.getpid())
            self._hydra = Plugins.instance().instantiate_launcher(context, own_task, config)

    def run(self, folders: Sequence[Path]) -> None:
        if self._kind == "BasicLauncher":
            # It is this very loop, but composes a config that nobody reads for 0.1 s a job.
            for folder in folders:
                work(folder.resolve())
            return
        waiting = list(folders)
        while waiting:
            batch, waiting = waiting[: self._batch], waiting[self._batch or len(waiting) :]
            with activity("waiting for the jobs"):
                cause = self._launch(batch)
                # submitit gives up on a job that Slurm has merely suspended.
                states = {folder: status.settled(folder).state for folder in batch}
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
        paths = [folder.resolve() for folder in folders]
        try:
            if self._submitit:
                errors = self._submitit.launch(paths)
            else:
                returns = self._hydra.launch([[f"out={quoted(str(path))}"] for path in paths], 0)
                errors = [r._return_value for r in returns if r.status == JobStatus.FAILED]
        except Exception as error:
            errors = [error]
        if not errors:
            return ""
        if isinstance(first := errors[0], OSError):
            return explain(first)
        return f"{type(first).__name__}: {' '.join(str(first).split())[:400]}"


def _settle_jobs_at_once(hydra: DictConfig, may_use_gpus: bool) -> None:
    """Run one job on each GPU, since more would spoil the timings and may not fit in memory.

    Otherwise run one on each core. joblib's own count of those ignores Slurm's share.
    """
    is_typed = any("hydra.launcher.n_jobs=" in override for override in hydra.overrides.hydra)
    gpus = torch.cuda.device_count() if may_use_gpus and not is_typed else 0
    is_a_share = available_cores() != os.cpu_count()
    if hydra.launcher.n_jobs == -1 and (gpus or is_a_share):
        with read_write(hydra):
            hydra.launcher.n_jobs = gpus or available_cores()
