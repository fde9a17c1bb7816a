"""Log to wandb. Whatever goes wrong there, the job goes on and keeps its files."""

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from filterbench.plants.errors import unknown_name

log = logging.getLogger(__name__)

_MODES = ("offline", "online", "disabled")


@dataclass(frozen=True)
class Tracker:
    mode: Any
    project: str
    entity: str | None

    @classmethod
    def choose(cls, mode: str | None, project: str, entity: str | None) -> "Tracker":
        mode = mode or os.environ.get("WANDB_MODE") or "offline"
        if mode not in _MODES:
            raise unknown_name("wandb.mode", mode, _MODES)
        return cls(mode, str(project), entity)

    def log_job(self, folder: Path, name: str, config: Mapping, table: pd.DataFrame) -> None:
        def fill(wandb: Any, run: Any) -> None:
            run.summary.update(
                {f"{r.filter}/{r.metric}/{r.variable}": r.value for r in table.itertuples()}
            )
            run.log({"results": wandb.Table(dataframe=table)})

        self._record(folder, fill, name=name, config=dict(config))

    def _record(self, folder: Path, fill: Callable[[Any, Any], None], **options: Any) -> None:
        if self.mode == "disabled":
            return
        try:
            if self.mode == "offline":
                os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
            import wandb

            settings = wandb.Settings(silent=True, console="off", disable_git=True)
            with wandb.init(
                dir=folder,
                mode=self.mode,
                project=self.project,
                entity=self.entity,
                reinit="create_new",
                settings=settings,
                **options,
            ) as run:
                fill(wandb, run)
        except Exception as error:
            log.warning("wandb failed, but the results are in %s. %s", folder, error)
