"""Log to wandb. Whatever goes wrong there, the job goes on and keeps its files."""

import functools
import hashlib
import logging
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import pandas as pd

from filterbench.bench.report.ranking import rank, standings
from filterbench.bench.sweep.collection import Collection
from filterbench.bench.sweep.outcome import RESULTS
from filterbench.plants.errors import unknown_name

log = logging.getLogger(__name__)

SCATTER, FRONT = "accuracy_against_cost", "pareto_front"
AXES = {"x": "ns_per_step", "y": "excess_percent"}

_MODES = ("offline", "online", "disabled")
_PATIENCE = {"init_timeout": 20, "login_timeout": 20, "finish_timeout": 120}  # seconds
_unreachable: set[str] = set()  # projects for which this process has stopped waiting


@dataclass(frozen=True)
class Tracker:
    mode: str
    project: str
    entity: str | None

    @classmethod
    def choose(cls, mode: str | None, project: str, entity: str | None) -> "Tracker":
        mode = mode or os.environ.get("WANDB_MODE") or "offline"
        if mode not in _MODES:
            raise unknown_name("wandb.mode", mode, _MODES)
        return cls(mode, str(project), entity)

    def log_job(
        self, folder: Path, name: str, training: Mapping[str, Any], sweep: Path | None = None
    ) -> None:
        """Log the job stored in `folder`. `training` is that of its `Results`."""

        def fill(wandb: Any, run: Any) -> None:
            collection = Collection.read([folder])
            table, (outcome,) = collection.table, collection.outcomes
            run.config.update(outcome.config | {"setup": outcome.run["setup"]})
            for method, trained in training.items():
                _log_training(wandb, run, method, trained)
            run.summary.update(
                {f"{r.filter}/{r.metric}/{r.variable}": r.value for r in table.itertuples()}
            )
            scatter = _scatter(wandb, standings(rank(collection)), "Accuracy against cost")
            run.log({"results": _table(wandb, table), SCATTER: scatter})
            names = (RESULTS, "config.yaml", "run.json")
            _log_files(wandb, run, "results", run.id, [folder / name for name in names])

        group = sweep and _group(sweep)
        self._record(sweep or folder, fill, name=name, group=group, job_type="job")

    def log_sweep(self, folder: Path, collection: Collection) -> None:
        def fill(wandb: Any, run: Any) -> None:
            ranked = standings(rank(collection))
            run.summary.update(
                {"jobs": len(collection.outcomes), "failed": len(collection.problems)}
            )
            tables = {"results": collection.table, "standings": ranked}
            charts = {
                SCATTER: _scatter(wandb, ranked, "Accuracy against cost"),
                FRONT: _scatter(wandb, ranked[ranked["pareto"]], "Pareto front"),
            }
            run.log({name: _table(wandb, table) for name, table in tables.items()} | charts)
            _log_files(wandb, run, "results", run.id, [folder / RESULTS, folder / "report.html"])

        config = {"command": collection.commands[0], "swept": collection.keys}
        naming = {"name": f"{folder.resolve().name} summary", "group": _group(folder)}
        self._record(folder, fill, config=config, job_type="summary", **naming)

    def log_tables(
        self, folder: Path, command: str, config: Mapping, tables: Mapping[str, pd.DataFrame]
    ) -> None:
        """Log a command that ranks no filters. Each table is the CSV file of its name."""

        def fill(wandb: Any, run: Any) -> None:
            run.log({name: _table(wandb, table) for name, table in tables.items()})
            _log_files(wandb, run, "results", run.id, [folder / f"{name}.csv" for name in tables])

        self._record(folder, fill, name=command, config=dict(config), job_type=command)

    def _record(self, folder: Path, fill: Callable[[Any, Any], None], **options: Any) -> None:
        if self.mode == "disabled":
            return
        # Artifacts wait beside their runs, so that one folder holds all that a sync needs.
        staging = {"WANDB_DATA_DIR": str(folder.resolve() / "wandb")}
        try:
            if self.mode == "offline":
                os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
            import wandb

            with mock.patch.dict(os.environ, staging), self._start(wandb, folder, options) as run:
                fill(wandb, run)
        except Exception as error:
            log.warning("wandb failed, but the results are in %s. %s", folder, error)

    def _start(self, wandb: Any, folder: Path, options: Mapping[str, Any]) -> Any:
        quiet = {"silent": True, "console": "off", "disable_git": True}
        # A run opens once its job is over, so the machine's load then would say nothing.
        lean = {"x_disable_stats": True, "x_disable_meta": True, "x_save_requirements": False}
        start = functools.partial(
            wandb.init,
            dir=folder.resolve(),  # wandb's service keeps the working folder that it began in
            project=self.project,
            entity=self.entity,
            reinit="create_new",
            settings=wandb.Settings(**quiet, **lean, **_PATIENCE),
            **options,
        )
        if self.mode == "online" and self.project not in _unreachable:
            try:
                return start(mode="online")
            except Exception as error:
                _unreachable.add(self.project)
                log.warning(
                    "wandb is out of reach, so runs are kept offline to sync later. %s", error
                )
        return start(mode="offline")


def _group(sweep: Path) -> str:
    path = sweep.resolve()
    return f"{path.name[:100]}-{hashlib.sha256(bytes(path)).hexdigest()[:6]}"


def _table(wandb: Any, frame: pd.DataFrame) -> Any:
    return wandb.Table(dataframe=frame, allow_mixed_types=True)


def _scatter(wandb: Any, ranked: pd.DataFrame, title: str) -> Any:
    return wandb.plot.scatter(_table(wandb, ranked), title=title, **AXES)


def _log_training(wandb: Any, run: Any, method: str, trained: Any) -> None:
    run.define_metric(f"training/{method}/*", step_metric=f"training/{method}/done")
    for point in trained.curves.to_dict("records"):
        run.log({f"training/{method}/{k}": v for k, v in point.items() if pd.notna(v)})
    if trained.weights is not None:
        _log_files(wandb, run, "weights", method, [trained.weights])


def _log_files(wandb: Any, run: Any, kind: str, name: str, paths: Sequence[Path]) -> None:
    artifact = wandb.Artifact(re.sub(r"[^A-Za-z0-9_.-]", "_", f"{kind}-{name}"), type=kind)
    for path in filter(Path.exists, paths):
        artifact.add_file(str(path), skip_cache=True)
    run.log_artifact(artifact)
