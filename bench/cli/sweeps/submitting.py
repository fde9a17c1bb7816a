"""Run jobs through submitit, with the settings of Hydra's two submitit launchers.

Those launchers stop waiting at the first job that is lost, which would abandon the others.
"""

import dataclasses
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import submitit
import torch
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from omegaconf import DictConfig, OmegaConf

from filterbench.bench.cli.sweeps.worker import work_apart
from filterbench.bench.core.cores import available_cores
from filterbench.bench.core.environment import environment
from filterbench.plants.errors import InputError

_SLURM_ARRAY = 1000  # tasks; the limit on a cluster with default settings
_FINDING_SLURM = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")


class Task(submitit.helpers.Checkpointable):
    """A task is checkpointable, so that submitit queues it again when it is interrupted."""

    def __call__(self, folder: Path, variables: Mapping[str, str]) -> None:
        os.environ.update(variables)
        work_apart(folder)


class Submitit:
    CLUSTERS = {"LocalLauncher": "local", "SlurmLauncher": "slurm"}

    def __init__(self, config: DictConfig, out: str) -> None:
        options: Any = OmegaConf.to_container(config.hydra.launcher, resolve=True)
        self._cluster = self.CLUSTERS[options.pop("_target_").rpartition(".")[2]]
        self._folder, cores = options.pop("submitit_folder"), available_cores()
        if "%" in out and self._folder.startswith(out):  # it fills in patterns in that path
            raise InputError(f"submitit would misread the % in {out}. Choose another out.")
        is_local = self._cluster == "local"
        if sys.platform == "win32":
            raise InputError(
                "submitit needs POSIX signals, which Windows lacks. Use hydra/launcher=workstation."
            )
        # The local executor would start every job at once.
        usual = cores if is_local else _SLURM_ARRAY
        self.batch: int = config.hydra.sweeper.max_batch_size or usual
        share = max(cores // self.batch, 1) if is_local else None
        self._threads = options["cpus_per_task"] or share
        self._variables = {}
        if is_local and not options["gpus_per_node"]:
            # It would hide every GPU, and `device=auto` would quietly take the CPU.
            every = ",".join(map(str, range(torch.cuda.device_count())))
            self._variables["CUDA_VISIBLE_DEVICES"] = os.environ.get("CUDA_VISIBLE_DEVICES", every)
        common = {field.name for field in dataclasses.fields(BaseQueueConf)}
        self._options = {
            name if name in common else f"{self._cluster}_{name}": value
            for name, value in options.items()
        }

    def launch(self, folders: Sequence[Path]) -> list[BaseException]:
        """Wait for every job, and return what went wrong outside their own code."""
        options = dict(self._options)
        retries = {key: options.pop(key) for key in self._options if key.endswith("_num_timeout")}
        with environment(self._environment()):
            executor = submitit.AutoExecutor(self._folder, self._cluster, **retries)
            executor.update_parameters(**options)
            jobs = executor.map_array(Task(), folders, [self._variables] * len(folders))
            for job in jobs:
                job.wait()
            return [error for job in jobs if (error := self._error(job))]

    def _error(self, job: submitit.Job) -> BaseException | None:
        if self._cluster == "local" and not job.paths.result_pickle.exists():
            # submitit would wait for the file, as it must on a cluster's shared disk.
            return RuntimeError(f"It left no result. Its log is {job.paths.stderr}.")
        return job.exception()

    def _environment(self) -> dict[str, str]:
        """Return the environment variables that the jobs inherit."""
        variables = dict(os.environ)
        if "SLURM_JOB_ID" in variables and self._cluster == "slurm":
            # The command is itself a Slurm job, whose memory and cores srun would ask for again.
            variables = {
                name: value
                for name, value in variables.items()
                if not name.startswith("SLURM_") or name.startswith(_FINDING_SLURM)
            }
        if self._threads:
            # Unless the cluster pins a job to its cores, torch would take all of the machine's.
            variables.setdefault("OMP_NUM_THREADS", str(self._threads))
        return variables
