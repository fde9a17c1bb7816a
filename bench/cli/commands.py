"""What each command does with its config."""

import dataclasses
import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig
from rich.console import Console

from filterbench.bench import files, jobs, logs, terminal
from filterbench.bench.cli import build
from filterbench.bench.cli.build import Config
from filterbench.bench.results import Results
from filterbench.bench.tracking import Tracker
from filterbench.plants.errors import InputError

FORMAT = 1
"""Of a job's folder: its CSV files, `config.yaml` and `run.json`."""

_PACKAGES = ("filterbench", "torch", "numpy", "scipy", "pandas", "hydra-core", "wandb")
_RUNTIME_KEYS = ("device", "dtype", "threads", "compile", "latency")
_JOB_FILES = ("results.csv", "estimates.csv", "failures.csv")


def execute(command: str, composed: DictConfig, out: Path, typed: str) -> None:
    config = build.resolve(composed)
    tracker = Tracker.choose(**config["wandb"])
    files.check_writable(out)
    if command == "simulate":
        files.publish(out, {"log.csv": _simulate(config)})
        print(f"Wrote {out / 'log.csv'}")
        return

    results = _run(config) if command == "run" else _estimate(config)
    Console(highlight=False).print(terminal.render(results))
    writers = {"results.csv": files.csv(results.table)}
    if command == "estimate":
        writers["estimates.csv"] = files.csv(results.estimates())
    if len(results.failures):
        writers["failures.csv"] = files.csv(results.failures)
    for name, method in build.filters(config).items():
        config["filter"][name] = _plain_options(method) | config["filter"][name]
    writers["config.yaml"] = files.text(yaml.safe_dump(config, sort_keys=False))
    writers["run.json"] = files.text(json.dumps(_provenance(typed, results), indent=2))
    files.publish(out, writers, replaces=_JOB_FILES)
    print(f"Wrote {out}")
    tracker.log_job(out, f"{command} {results.plant.name}", config, results.table)


def _run(config: Config) -> Results:
    if config["data"] is not None:
        raise InputError("`run` simulates its own data. To filter a log, use `estimate`.")
    plant = build.plant(config)
    options = _pick(config, "runs", "steps", "seed", *_RUNTIME_KEYS)
    return jobs.compare(
        plant, build.filters(config), scenario=build.scenario(config, plant), **options
    )


def _estimate(config: Config) -> Results:
    if config["data"] is None:
        raise InputError("`estimate` needs a log: data=FILE.")
    plant = build.plant(config)
    filters, scenario = build.filters(config), build.scenario(config, plant)
    record = logs.read_log(str(config["data"]), plant, **config["columns"])
    return jobs.estimate(plant, filters, record, scenario=scenario, **_pick(config, *_RUNTIME_KEYS))


def _simulate(config: Config) -> files.Writer:
    plant = build.plant(config)
    options = _pick(config, "steps", "seed", "device", "compile")
    record = jobs.simulate(plant, scenario=build.scenario(config, plant), **options)
    return files.csv(logs.as_log(record, plant))


def _pick(config: Config, *keys: str) -> Config:
    return {key: config[key] for key in keys}


def _plain_options(method: Any) -> Config:
    options = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}
    return {k: v for k, v in options.items() if isinstance(v, int | float | str | None)}


def _provenance(typed: str, results: Results) -> Config:
    return {
        "format": FORMAT,
        "command": typed,
        "setup": results.setup._asdict(),
        "platform": platform.platform(),
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
    }
