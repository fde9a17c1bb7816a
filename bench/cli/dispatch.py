"""Turn a command line into jobs, and hand them to their command."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from omegaconf import OmegaConf

from filterbench.bench.cli import checking, overrides, publishing
from filterbench.bench.cli.commands import execute
from filterbench.bench.cli.composer import Composer, composing
from filterbench.bench.cli.job import Job, output_folder
from filterbench.bench.cli.messages import say
from filterbench.bench.cli.overrides import Axis
from filterbench.bench.core.progress import activity
from filterbench.bench.store.outcome import as_yaml
from filterbench.plants.errors import InputError

_SWEEPING = ("run", "estimate")
_PUBLISHING = ("report", "reproduce", "workspace")


class Request(NamedTuple):
    command: str
    arguments: Sequence[str]  # those that are not flags
    multirun: bool
    shown: str | None  # `job` or `hydra`: print that config, and run nothing
    own: Sequence[Path]  # the user's config folders
    command_line: str


def dispatch(request: Request) -> None:
    command, arguments = request.command, request.arguments
    folders = [a for a in arguments if command == "report" and ("=" not in a or Path(a).is_dir())]
    arguments = [argument for argument in arguments if argument not in folders]
    arguments = ["filter=nn_ukf"] * (command == "distil") + arguments  # the last one counts
    axes = overrides.parse(command, arguments, request.multirun, request.own)
    launched = request.multirun or any(axis.key.startswith(("hydra", "shards")) for axis in axes)
    if launched and command not in _SWEEPING:
        raise InputError(f"Only `{'` and `'.join(_SWEEPING)}` can sweep or use a launcher.")
    for_hydra = [axis.settings[0].text for axis in axes if axis.key.startswith("hydra")]
    axes = [axis for axis in axes if not axis.key.startswith("hydra")]

    with composing(request.own) as composer:
        jobs = _jobs(request, composer, axes)
        config = jobs[0].config
        if request.shown == "hydra":
            launcher = composer.hydra_config(for_hydra).hydra.launcher
            say(OmegaConf.to_yaml({"hydra": {"launcher": launcher}}), end="")
        elif request.shown == "job":
            say("---\n".join(as_yaml(job.config) for job in jobs), end="")
        elif launched:
            from filterbench.bench.cli.sweeps.sweeping import sweep  # launchers are slow to load

            sweep(jobs, [axis.key for axis in axes if axis.swept], composer.hydra_config(for_hydra))
        elif command == "report":
            publishing.report([Path(folder).expanduser() for folder in folders], config)
        elif command == "reproduce":
            publishing.reproduce(config, request.command_line)
        elif command == "workspace":
            publishing.workspace(config)
        elif command == "check":
            checking.check(composer, [axis.settings[0] for axis in axes])
        else:
            execute(jobs[0], output_folder(config))


@activity("reading the configs")
def _jobs(request: Request, composer: Composer, axes: Sequence[Axis]) -> list[Job]:
    """A filter's options must reach it in some job, though in a sweep not in every one."""
    jobs, idle = [], []
    for settings in itertools.product(*(axis.settings for axis in axes)):
        if request.command in _PUBLISHING:
            config, unused = composer.plain(settings), list[str]()
        else:
            config, unused = composer.compose(settings)
        dropped = tuple(f"filter.{name}." for name in unused)
        values = {each.key: each.value for each in settings if not each.key.startswith(dropped)}
        jobs.append(Job(request.command, config, values, request.command_line))
        idle += unused
    running = dict.fromkeys(name for job in jobs for name in job.config.get("filter") or ())
    if never := [name for name in idle if name not in running]:
        raise InputError(
            f"filter.{never[0]} has options, but the filters to run are {', '.join(running)}."
        )
    return jobs
