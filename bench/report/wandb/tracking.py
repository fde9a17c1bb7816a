"""Log to wandb. Whatever goes wrong there, the job goes on and keeps its files."""

import functools
import hashlib
import logging
import os
import re
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from filterbench.bench.core.environment import environment
from filterbench.bench.core.progress import activity
from filterbench.bench.metrics.table import PAIRED
from filterbench.bench.report.cases import merged_table, rank, standings
from filterbench.bench.report.wandb.dashboard import TIME, blank_headline, headline, history, key
from filterbench.bench.store.collection import JOB, Collection
from filterbench.bench.store.conditions import ENGINE, PROCESSOR, SHARED, as_stored
from filterbench.bench.store.outcome import CONFIG, PAGE, RESULTS, RUN, Curve
from filterbench.plants.errors import InputError, unknown_name

log = logging.getLogger(__name__)

SCATTER, FRONT = "accuracy_against_cost", "pareto_front"
AXES = {"x": "ns_per_step", "y": "excess_percent"}

_MODES = ("offline", "online", "disabled")
_OTHER_NAMES = {"dryrun": "offline", "run": "online", "shared": "online"}  # in WANDB_MODE
_NAME_LENGTH = 128  # wandb's limit for a project, a group, a run and an artifact
# In the environment, since wandb's prompt for a key does not heed the settings of `init`.
_PATIENCE = {"WANDB_LOGIN_TIMEOUT": "20", "WANDB_INIT_TIMEOUT": "20", "WANDB_FINISH_TIMEOUT": "120"}
_unreachable: set[str] = set()  # projects for which this process has stopped waiting


@dataclass(frozen=True)
class Tracker:
    mode: str
    project: str
    entity: str | None

    @classmethod
    def choose(cls, mode: str | None, project: str | None, entity: str | None) -> Self:
        """Return the tracker that the keys ask for, or else their environment variables."""
        chosen = _setting(mode, "WANDB_MODE") or "offline"
        if (chosen := _OTHER_NAMES.get(chosen, chosen)) not in _MODES:
            raise unknown_name("WANDB_MODE" if mode is None else "wandb.mode", chosen, _MODES)
        project = _setting(project, "WANDB_PROJECT") or "filterbench"
        if len(project) > _NAME_LENGTH or re.search(r"[/\\#?%:]", project):
            raise InputError(
                f"wandb.project={project} must have at most {_NAME_LENGTH} characters, and none "
                "of / \\ # ? % :"
            )
        return cls(chosen, project, _setting(entity, "WANDB_ENTITY"))

    def log_job(
        self, folder: Path, name: str, training: Mapping[str, Any], sweep: Path | None = None
    ) -> None:
        """Log the job stored in `folder`. `training` is that of its `Results`."""

        def fill(wandb: Any, run: Any) -> None:
            collection = Collection.read([folder])
            (outcome,), cases = collection.outcomes, rank(collection)
            table, charts = as_stored(collection.rows.drop(columns=JOB)), {}
            if sweep:  # the best filter may be in another job, so only the summary run ranks
                table = table[~table["metric"].isin(PAIRED)]
            else:
                charts[SCATTER] = _scatter(wandb, standings(cases), "Accuracy against cost")
            run.config.update(outcome.config | {"setup": outcome.setup})
            for method, trained in training.items():
                _log_training(wandb, run, method, trained)
            _log_curves(run, outcome.samples.curves)
            run.summary.update(
                {key(r.filter, r.metric, r.variable): r.value for r in table.itertuples()}
                | {key(r.filter, ENGINE): r.engine for r in table.itertuples()}
                | headline(collection, cases)
            )
            run.log({"results": _table(wandb, table)} | charts)
            stored = [folder / file for file in (RESULTS, CONFIG, RUN)]
            _log_files(wandb, run, "results", run.id, stored)

        self._record(sweep or folder, fill, name, in_sweep=sweep is not None, job_type="job")

    def log_sweep(self, folder: Path, collection: Collection) -> None:
        def fill(wandb: Any, run: Any) -> None:
            ranked = standings(cases := rank(collection))
            run.summary.update(
                {"jobs": len(collection.outcomes), "failed": len(collection.problems)}
                | headline(collection, cases)
            )
            tables = {"results": merged_table(collection, cases), "standings": ranked}
            charts = {
                SCATTER: _scatter(wandb, ranked, "Accuracy against cost"),
                FRONT: _scatter(wandb, ranked[ranked["pareto"]], "Pareto front"),
            }
            run.log({name: _table(wandb, table) for name, table in tables.items()} | charts)
            _log_files(wandb, run, "results", run.id, [folder / RESULTS, folder / PAGE])

        config = {"command": collection.commands[0], "swept": collection.keys}
        name = f"{folder.resolve().name} summary"
        self._record(folder, fill, name, in_sweep=True, config=config, job_type="summary")

    def log_tables(
        self, folder: Path, command: str, config: Mapping, tables: Mapping[str, pd.DataFrame]
    ) -> None:
        """Log a command that ranks no filters. Each table is the CSV file of its name."""

        def fill(wandb: Any, run: Any) -> None:
            run.summary.update(blank_headline())
            run.log({name: _table(wandb, table) for name, table in tables.items()})
            _log_files(wandb, run, "results", run.id, [folder / f"{name}.csv" for name in tables])

        self._record(folder, fill, command, config=dict(config), job_type=command)

    def _record(
        self,
        folder: Path,
        fill: Callable[[Any, Any], None],
        name: str,
        in_sweep: bool = False,
        **options: Any,
    ) -> None:
        if self.mode == "disabled":
            return
        if in_sweep:
            # WANDB_RUN_ID or WANDB_NAME would make one run of all the jobs.
            options |= {"id": secrets.token_hex(6), "group": _group(folder)}
        else:
            name = os.environ.get("WANDB_NAME") or name
        options["name"] = name[:_NAME_LENGTH]
        # Artifacts wait beside their runs, so that one folder holds all that a sync needs.
        staging = {"WANDB_DATA_DIR": str(folder.resolve() / "wandb")}
        if self.mode == "offline":
            os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        try:
            with environment({**_PATIENCE, **os.environ, **staging}):
                with activity("loading wandb"):
                    import wandb
                # No status line yet, since it would write over wandb's prompt for a key.
                run = self._start(wandb, folder, options)
                with _advising_a_sync(Path(run.dir).parent), activity("logging to wandb"), run:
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
            settings=wandb.Settings(**quiet, **lean, finish_timeout_raises=True),
            **options,
        )
        if self.mode == "online" and self.project not in _unreachable:
            log.info("Connecting to wandb.")
            try:
                return start(mode="online")
            except Exception as error:
                _unreachable.add(self.project)
                log.warning(
                    "wandb is out of reach, so runs are kept offline to sync later. %s", error
                )
        return start(mode="offline")


@contextmanager
def _advising_a_sync(run_folder: Path) -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        log.warning(
            "wandb ran out of time, so it may lack part of this run. To send the rest, run "
            "`wandb sync` on %s. WANDB_FINISH_TIMEOUT sets the seconds that it may take.",
            run_folder,
        )


def _setting(value: object, variable: str) -> str | None:
    return (os.environ.get(variable) or None) if value is None else str(value)


def _group(sweep: Path) -> str:
    path = sweep.resolve()
    own = f"{path.name[:100]}-{hashlib.sha256(bytes(path)).hexdigest()[:6]}"
    return os.environ.get("WANDB_RUN_GROUP") or own


def _table(wandb: Any, frame: pd.DataFrame, is_chart: bool = False) -> Any:
    most = wandb.Table.MAX_ROWS if is_chart else wandb.Table.MAX_ARTIFACT_ROWS
    if len(frame) > most:
        log.warning("wandb shows %d of %d rows. %s has them all.", most, len(frame), RESULTS)
    # As lists, since wandb would look up a DataFrame's column afresh for every cell.
    rows = frame.head(most).to_numpy(dtype=object).tolist()
    return wandb.Table(columns=list(frame), data=rows, allow_mixed_types=True)


def _scatter(wandb: Any, ranked: pd.DataFrame, title: str) -> Any:
    """Plot error against time, for the filters on the most usual engine and processor only."""
    alike = dict(iter(ranked.groupby([ENGINE, PROCESSOR], sort=False)))
    if len(alike) > 1:
        (engine, processor), ranked = max(alike.items(), key=lambda pair: len(pair[1]))
        title += f" (only {engine} on {processor})"
    title += " (timed on a busy machine)" * bool(ranked[SHARED].any())
    return wandb.plot.scatter(_table(wandb, ranked, is_chart=True), title=title, **AXES)


def _log_curves(run: Any, curves: Sequence[Curve]) -> None:
    rows = history(curves)
    for name in dict.fromkeys(name for row in rows for name in row):
        # A curve's last point would be a column of the runs table that only this run has.
        axis = {"hidden": True} if name == TIME else {"step_metric": TIME}
        run.define_metric(name, summary="none", **axis)
    for row in rows:
        run.log(row)


def _log_training(wandb: Any, run: Any, method: str, trained: Any) -> None:
    section = key("training", method)
    run.define_metric(f"{section}/*", step_metric=f"{section}/done")
    for point in trained.curves.to_dict("records"):
        run.log({f"{section}/{k}": v for k, v in point.items() if pd.notna(v)})
    if trained.weights is not None:
        _log_files(wandb, run, "weights", method, [trained.weights])


def _log_files(wandb: Any, run: Any, kind: str, name: str, paths: Sequence[Path]) -> None:
    safe_name = re.sub(r"[^A-Za-z0-9_.-]", "_", f"{kind}-{name}")[:_NAME_LENGTH]
    artifact = wandb.Artifact(safe_name, type=kind)
    for path in filter(Path.exists, paths):
        artifact.add_file(str(path), skip_cache=True)
    run.log_artifact(artifact)
