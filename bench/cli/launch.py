"""Hand a command to Hydra, which composes its config."""

import os
import shlex
import sys
from datetime import datetime
from pathlib import Path
from unittest import mock

import hydra
from omegaconf import DictConfig

from filterbench.bench.cli import overrides


def launch(command: str, arguments: list[str]) -> None:
    prepared = overrides.prepare(arguments)
    typed = shlex.join(["filterbench", command, *arguments])

    @hydra.main(config_path="pkg://filterbench.conf", config_name="config", version_base="1.3")
    def task(config: DictConfig) -> None:
        from filterbench.bench.cli.commands import execute

        execute(command, config, Path(str(config.out)) if config.out else _dated_folder(), typed)

    # Hydra reads sys.argv, and unless told otherwise prints its own traceback and exits.
    with (
        mock.patch.object(sys, "argv", ["filterbench", *prepared]),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
    ):
        task()


def _dated_folder() -> Path:
    return Path("outputs") / f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{os.getpid()}"
