"""Carry out the commands that work on one plant."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from filterbench.bench import logs
from filterbench.bench.api import jobs as api
from filterbench.bench.api.results import Results
from filterbench.bench.cli import build, measured, publishing
from filterbench.bench.cli.composer import Config
from filterbench.bench.cli.job import Invocation, Job, output_folder
from filterbench.bench.cli.messages import say
from filterbench.bench.core import usercode
from filterbench.bench.core.disk import files
from filterbench.bench.report.cases import rank
from filterbench.bench.report.text import console, terminal
from filterbench.bench.report.wandb.tracking import Tracker
from filterbench.bench.store import outcome
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.origin import Origin, plain_options
from filterbench.bench.store.recording import outcome_of
from filterbench.bench.sweep import shards
from filterbench.filters.filter import Filter
from filterbench.plants.checks import as_flag
from filterbench.plants.errors import InputError

_RUNTIME_KEYS = ("device", "dtype", "threads", "compile", "latency")
_LOG, _PLANT = "log.csv", "plant.yaml"


class _Output(NamedTuple):
    """Where a command's results go."""

    folder: Path
    tracker: Tracker
    wants_page: bool


def _output(job: Job, writes: Sequence[str], has_page: bool = False) -> _Output:
    """Check, before any work is done, that the job can write the files named in `writes`."""
    folder, tracker = output_folder(job.config), Tracker.choose(**job.config["wandb"])
    wants_page = as_flag("report", job.config["report"]) and has_page
    files.check_writable(folder, (*writes, *outcome.OF_A_PAGE * wants_page))
    return _Output(folder, tracker, wants_page)


def run(invocation: Invocation) -> None:
    _score(invocation.job, outcome.OF_A_JOB)


def estimate(invocation: Invocation) -> None:
    _score(invocation.job, (*outcome.OF_A_JOB, outcome.ESTIMATES))


def _score(job: Job, writes: Sequence[str]) -> None:
    out, tracker, wants_page = _output(job, writes, has_page=True)
    with usercode.imported(job.config) as config:
        results = compute(job.command, config)
        with _shown_if_unsaved(results):
            save(out, job, config, results)
    cases = rank(collection := Collection.read([out]))
    say(terminal.as_text(collection, cases, for_terminal=True), end="")
    if wants_page:
        publishing.page(out, collection, cases)
    say(f"Wrote {out}")
    tracker.log_job(out, f"{job.command} {results.plant.name}", results.training)


def compute(command: str, config: Config, shard: tuple[int, int] = (0, 1)) -> Results:
    """Run a `run` or `estimate` job, whose `config` must be importable."""
    options = _pick(config, *_RUNTIME_KEYS, "seed", "rank")
    if command == "run":
        plant, filters = build.plant(config), build.filters(config)
        options |= _pick(config, "runs", "steps", "noise", "tune", "bound")
        options["scenario"] = build.scenario(config, plant)
        results = api.compare(plant, filters, shard=shard, **options)
    else:
        plant, filters, record = measured.prepare(config)
        options |= _pick(config, "smooth") | {"scenario": build.scenario(config, plant)}
        results = api.estimate(plant, filters, record, **options)
    table = results.table.assign(plant=config.get("plant_name", plant.name))
    return dataclasses.replace(results, table=table)


def save(
    out: Path,
    job: Job,
    importable: Config,
    results: Results,
    shard: tuple[int, int] | None = None,
) -> None:
    options = {
        name: _scalars(plain_options(method)) | job.config["filter"][name]
        for name, method in build.filters(importable).items()
    }
    origin = Origin(job.command_line, job.settings, job.config | {"filter": options})
    more = {} if shard is None else {shards.SUMMARY: files.versioned(results._summary.state())}
    outcome_of(results, origin, shard).save(out, more)


@contextmanager
def _shown_if_unsaved(answer: object) -> Iterator[None]:
    """Print a job's answer if it cannot be saved, since then only the terminal can keep it."""
    try:
        yield
    except OSError:
        with suppress(OSError):
            say(answer)
        raise


def _scalars(options: Config) -> Config:
    """Keep the plain options. Any other is already in the config, in its own spelling."""
    return {name: value for name, value in options.items() if not isinstance(value, dict | list)}


def fit(invocation: Invocation) -> None:
    from filterbench.bench.jobs import fitting

    job = invocation.job
    out, tracker, _ = _output(job, (_PLANT, outcome.RESULTS, outcome.CONFIG))
    with usercode.imported(job.config) as config:
        chosen = _one_filter(job, config)
        plant = build.plant(config)
        options = {key: value for key, value in config["fit"].items() if value is not None}
        options |= _pick(config, "seed", "device", "threads", "compile")
        options["filter"] = next(iter(chosen.values()), None)
        found = fitting.fit(plant, measured.read(config, plant), **options)

        stored = job.config | {"filter": {name: job.config["filter"][name] for name in chosen}}
        writers = {
            _PLANT: files.text(fitting.plant_yaml(found.plant)),
            outcome.RESULTS: files.csv(found.table),
            outcome.CONFIG: files.text(outcome.as_yaml(stored)),
        }
        with _shown_if_unsaved(found):
            files.publish(out, writers, replaces=outcome.OUTPUTS)
        say(f"{found}\nWrote {out}. Use it as plant_file={out / _PLANT}")
        tracker.log_tables(out, "fit", job.config, {"results": found.table})


def distil(invocation: Invocation) -> None:
    from filterbench.bench.api import distilling

    job = invocation.job
    writes = (*outcome.OF_A_JOB, outcome.DISTILLATION)
    out, tracker, wants_page = _output(job, writes, has_page=True)
    with usercode.imported(job.config) as config:
        plant = build.plant(config)
        options = _pick(config, "runs", "steps", "seed", "device", "dtype", "threads", "compile")
        found = distilling.distil(
            plant, build.filters(config), scenario=build.scenario(config, plant), **options
        )
        table = found.results.table.assign(plant=config.get("plant_name", plant.name))
        found = dataclasses.replace(found, results=dataclasses.replace(found.results, table=table))
        origin = Origin(job.command_line, job.settings, job.config)
        with _shown_if_unsaved(found):
            outcome_of(found.results, origin).save(out, found._files())
        say(console.rendered(found._summary(), for_terminal=True), end="")
        if wants_page:
            found._write_page(out)
        say(f"Wrote {out}")
        tracker.log_job(out, f"distil {plant.name}", found.results.training)


def _one_filter(job: Job, config: Config) -> dict[str, Filter]:
    """Return the filter that was typed, if any, and not the plant's usual ones."""
    typed = {key.split(".")[1] for key in job.settings if key.startswith("filter.")}
    chosen = {
        n: m for n, m in build.filters(config).items() if "filter" in job.settings or n in typed
    }
    if len(chosen) > 1:
        raise InputError(f"`{job.command}` takes one filter, not {', '.join(chosen)}.")
    return chosen


def export(invocation: Invocation) -> None:
    from filterbench.bench.jobs import exporting

    job = invocation.job
    out = _output(job, writes=()).folder  # the export checks its own files, named by its prefix
    with usercode.imported(job.config) as config:
        if not (chosen := _one_filter(job, config)):
            raise InputError("`export` needs a filter, as in filter=ukf.")
        options = config["export"] | _pick(config, "dtype", "seed")
        (method,) = chosen.values()
        say(str(exporting.export(build.plant(config), method, out, **options)))


def simulate(invocation: Invocation) -> None:
    job = invocation.job
    out = _output(job, (_LOG,)).folder
    with usercode.imported(job.config) as config:
        plant = build.plant(config)
        options = _pick(config, "steps", "seed", "device", "compile", "noise")
        record = api.simulate(plant, scenario=build.scenario(config, plant), **options)
        files.publish(out, {_LOG: files.csv(logs.as_log(record, plant))})
        say(f"Wrote {out / _LOG}")


def _pick(config: Config, *keys: str) -> Config:
    return {key: config[key] for key in keys}
