"""What submitit's two launchers need, beyond what Hydra gives them."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import torch
from omegaconf import DictConfig

from filterbench.plants.errors import InputError

_SLURM_ARRAY = 1000  # tasks; the limit on a cluster with default settings
_FINDING_SLURM = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")


class Submitit:
    KINDS = ("LocalLauncher", "SlurmLauncher")

    def __init__(self, config: DictConfig, out: str) -> None:
        launcher, cores = config.hydra.launcher, os.cpu_count() or 1
        # submitit fills in patterns in its folder's path, and Hydra interpolates that twice.
        if (sign := re.search(r"%|\$\{", out)) and launcher.submitit_folder.startswith(out):
            raise InputError(f"submitit would misread the {sign[0]} in {out}. Choose another out.")
        self._is_local = launcher._target_.endswith("LocalLauncher")
        # The local launcher would start every job at once.
        usual = cores if self._is_local else _SLURM_ARRAY
        self.batch: int = config.hydra.sweeper.max_batch_size or usual
        share = max(cores // self.batch, 1) if self._is_local else None
        self._threads = launcher.cpus_per_task or share
        if self._is_local and not launcher.gpus_per_node:
            # It would hide every GPU, and `device=auto` would quietly take the CPU.
            every = ",".join(map(str, range(torch.cuda.device_count())))
            gpus = os.environ.get("CUDA_VISIBLE_DEVICES", every)
            config.hydra.overrides.hydra.append(f"+hydra.job.env_set.CUDA_VISIBLE_DEVICES='{gpus}'")

    @contextmanager
    def launching(self, errors: list[BaseException]) -> Iterator[None]:
        """Hydra stops waiting at the first job that submitit lost, so its error is kept back."""
        import submitit

        def results(job: submitit.Job) -> Any:
            try:
                return original(job)
            except RuntimeError as error:
                errors.append(error)
                return [None]

        original = submitit.Job.results
        with (
            mock.patch.object(submitit.Job, "results", results),
            mock.patch.dict(os.environ, self._environment(), clear=True),
        ):
            yield

    def _environment(self) -> dict[str, str]:
        """Jobs inherit it."""
        variables = dict(os.environ)
        if "SLURM_JOB_ID" in variables and not self._is_local:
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
