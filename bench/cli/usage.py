"""Write the text of `--help`, from the table of commands and the keys of the config."""

import textwrap
from collections.abc import Iterable

from filterbench.bench.cli.catalogue import GROUPS, default_config
from filterbench.bench.cli.table import COMMANDS, commands_with

_USAGE = """\
usage: filterbench COMMAND [-m] [--config-dir DIR] [--cfg job] [key=value ...]

{commands}

  -m                sweep over keys that have several values; again to resume
  --config-dir DIR  your own plant/, scenario/ and filter/ configs, as in ./conf
  --cfg job         print each job's config and run nothing
  --cfg hydra       print the launcher's config
  --version         print the version

  filterbench run plant=cstr 'filter=[ekf,ukf]' runs=4096 filter.ukf.kappa=2
  filterbench run -m plant=my_file.py:MyPlant plant.R=0.1,1,10
  filterbench estimate plant=cstr filter=ukf data=log.csv 'columns.y=[T]'

keys:
{keys}
"""
_MOST_OPTIONS = 6  # that are spelled out for one key


def usage() -> str:
    config = default_config()

    def spelled(key: str) -> str:
        if not isinstance(options := config[key], dict):
            return key
        return f"{key}.OPTION" if len(options) > _MOST_OPTIONS else f"{key}.{{{','.join(options)}}}"

    shared = [spelled(key) for key in config if not commands_with(key)]
    keys = {"general": [*GROUPS, "plant.NAME", "filter.NAME.OPTION", *shared]}
    for name, command in COMMANDS.items():
        keys[name] = [*map(spelled, command.keys), *["hydra/launcher"] * command.can_sweep]
    return _USAGE.format(
        commands=_aligned((name, command.summary) for name, command in COMMANDS.items()),
        keys=_aligned((name, ", ".join(own)) for name, own in keys.items() if own),
    )


def _aligned(entries: Iterable[tuple[str, str]]) -> str:
    lines = (f"  {name:<10} {text}" for name, text in entries)
    return "\n".join(textwrap.fill(line, 80, subsequent_indent=" " * 13) for line in lines)
