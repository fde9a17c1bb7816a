"""Turn a command line into jobs, and hand them to their command."""

import itertools
import pkgutil
from collections.abc import Sequence
from pathlib import Path

from omegaconf import OmegaConf

from filterbench.bench.cli import overrides
from filterbench.bench.cli.composer import Composer, composing
from filterbench.bench.cli.job import Invocation, Job
from filterbench.bench.cli.messages import say
from filterbench.bench.cli.overrides import Axis
from filterbench.bench.cli.table import COMMANDS, CommandLine
from filterbench.bench.core.progress import activity
from filterbench.bench.store.outcome import as_yaml
from filterbench.plants.errors import InputError


def dispatch(line: CommandLine) -> None:
    command = line.command
    folders = [a for a in line.arguments if command.takes_folders and _is_folder(a)]
    arguments = [*command.defaults, *(a for a in line.arguments if a not in folders)]
    axes = overrides.parse(command, arguments, line.multirun, line.own)
    launched = line.multirun or any(axis.key.startswith(("hydra", "shards")) for axis in axes)
    if launched and not command.can_sweep:
        names = [name for name, each in COMMANDS.items() if each.can_sweep]
        raise InputError(f"Only `{'` and `'.join(names)}` can sweep or use a launcher.")
    for_hydra = [axis.settings[0].text for axis in axes if axis.key.startswith("hydra")]
    axes = [axis for axis in axes if not axis.key.startswith("hydra")]

    with composing(line.own) as composer:
        jobs = _jobs(line, composer, axes)
        if line.shown == "hydra":
            launcher = composer.hydra_config(for_hydra).hydra.launcher
            say(OmegaConf.to_yaml({"hydra": {"launcher": launcher}}), end="")
        elif line.shown == "job":
            say("---\n".join(as_yaml(job.config) for job in jobs), end="")
        elif launched:
            from filterbench.bench.cli.sweeps.sweeping import sweep  # launchers are slow to load

            sweep(jobs, [axis.key for axis in axes if axis.swept], composer.hydra_config(for_hydra))
        else:
            settings = [axis.settings[0] for axis in axes]
            paths = [Path(folder).expanduser() for folder in folders]
            pkgutil.resolve_name(command.handler)(Invocation(jobs[0], paths, settings, composer))


def _is_folder(argument: str) -> bool:
    return "=" not in argument or Path(argument).is_dir()


@activity("reading the configs")
def _jobs(line: CommandLine, composer: Composer, axes: Sequence[Axis]) -> list[Job]:
    """Return a job for each point of the axes. A filter's options must reach it in one of them."""
    jobs, idle = [], []
    for settings in itertools.product(*(axis.settings for axis in axes)):
        if line.command.runs_filters:
            config, unused = composer.compose(settings)
        else:
            config, unused = composer.plain(settings), []
        dropped = tuple(f"filter.{name}." for name in unused)
        values = {each.key: each.value for each in settings if not each.key.startswith(dropped)}
        jobs.append(Job(line.command.name, config, values, line.text))
        idle += unused
    running = dict.fromkeys(name for job in jobs for name in job.config.get("filter") or ())
    if never := [name for name in idle if name not in running]:
        raise InputError(
            f"filter.{never[0]} has options, but the filters to run are {', '.join(running)}."
        )
    return jobs
