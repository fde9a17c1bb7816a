"""Read a command line, and hand it to its command."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from filterbench.bench.cli import overrides, publishing
from filterbench.bench.cli.commands import execute
from filterbench.bench.cli.composer import Composer, composing
from filterbench.bench.cli.job import Job, output_folder
from filterbench.bench.cli.overrides import Axis
from filterbench.bench.cli.sweeping import sweep
from filterbench.plants.errors import InputError

_SWEEPING = ("run", "estimate")


def launch(
    command: str, rest: Sequence[str], multirun: bool, own: Sequence[Path], typed: str
) -> None:
    """`own` are the user's config folders."""
    folders = [each for each in rest if "=" not in each or Path(each).is_dir()]
    if command == "report":
        rest = [each for each in rest if each not in folders]
    axes = overrides.parse(command, rest, multirun)
    launched = multirun or any(a.key.startswith(("hydra/launcher", "shards")) for a in axes)
    if launched and command not in _SWEEPING:
        raise InputError(f"Only `{'` and `'.join(_SWEEPING)}` can sweep or use a launcher.")
    for_hydra = [axis.settings[0].text for axis in axes if axis.key.startswith("hydra")]
    axes = [axis for axis in axes if not axis.key.startswith("hydra")]

    with composing(own) as composer:
        if launched:
            hydra_config = composer.hydra_config(for_hydra)
            swept = [axis.key for axis in axes if axis.swept]
            sweep(_jobs(command, composer, axes, typed), swept, hydra_config)
        elif command in ("report", "reproduce", "workspace"):
            config = composer.plain([axis.settings[0] for axis in axes])
            if command == "report":
                publishing.report([Path(folder) for folder in folders], config)
            elif command == "reproduce":
                publishing.reproduce(config, typed)
            else:
                publishing.workspace(config)
        else:
            (job,) = _jobs(command, composer, axes, typed)
            execute(job, output_folder(job.config))


def _jobs(command: str, composer: Composer, axes: Sequence[Axis], typed: str) -> list[Job]:
    """A filter's options must reach it in some job, though in a sweep not in every one."""
    jobs, idle = [], []
    for settings in itertools.product(*(axis.settings for axis in axes)):
        config, unused = composer.compose(settings)
        values = {setting.key: setting.value for setting in settings}
        for name in unused:
            values = {k: v for k, v in values.items() if not k.startswith(f"filter.{name}.")}
        jobs.append(Job(command, config, values, typed))
        idle += unused
    running = dict.fromkeys(name for job in jobs for name in job.config["filter"])
    if never := [name for name in idle if name not in running]:
        raise InputError(
            f"filter.{never[0]} has options, but the filters to run are {', '.join(running)}."
        )
    return jobs
