"""Read the flags of `filterbench COMMAND key=value ...`, and start the command."""

import argparse
import gc
import os
import pkgutil
import shlex
import sys
import textwrap
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

from filterbench.bench.cli import catalogue
from filterbench.bench.cli.messages import say, show_messages
from filterbench.bench.cli.table import COMMANDS, Command, CommandLine, commands_with
from filterbench.bench.core.progress import activity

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


def console_script() -> int:
    """Run `main` with the search for reference cycles mostly off.

    A command is short, and its libraries make a million objects that all stay. Searching those, as
    they load and at the exit, would take a tenth of its time.
    """
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if not arguments or {"-h", "--help"} & set(arguments):
        say(_usage(), end="")
        return 0 if arguments else 2
    if "--version" in arguments:
        say(f"filterbench {version('filterbench')}")
        return 0
    command, *rest = arguments
    if command not in COMMANDS:
        return _fail(f"Unknown command '{command}'. Valid: {', '.join(COMMANDS)}.")
    show_messages()
    try:
        _start(COMMANDS[command], rest)
    except argparse.ArgumentError as error:
        return _fail(str(error))
    except KeyboardInterrupt:
        return _fail("Interrupted.", status=130)
    except Exception as error:
        if os.environ.get("FILTERBENCH_TRACEBACK"):
            raise
        from filterbench.bench.cli.failure import explain

        return _fail(explain(error))
    return 0


def _start(command: Command, arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-c", "--cfg", choices=("job", "hydra"))
    option = parser.add_argument("-cd", "--config-dir", action="append", default=[])
    flags, rest = parser.parse_known_args(arguments)
    if absent := [folder for folder in flags.config_dir if not Path(folder).is_dir()]:
        raise argparse.ArgumentError(option, f"{absent[0]} is not a folder.")
    if unknown := [argument for argument in rest if argument.startswith("-")]:
        message = f"Unknown option {unknown[0]}. Valid: -m, --config-dir, --cfg, --version, --help."
        raise argparse.ArgumentError(None, message)
    own = catalogue.own_folders(flags.config_dir)
    text = shlex.join(["filterbench", command.name, *arguments])
    line = CommandLine(command, rest, flags.multirun, flags.cfg, own, text)
    if command.has_config:
        with activity("loading torch"):
            from filterbench.bench.cli.dispatch import dispatch

        dispatch(line)
    else:
        pkgutil.resolve_name(command.handler)(line)


def _usage() -> str:
    """Return the help, made from the table of commands and the keys of the config."""
    config = catalogue.default_config()

    def spelled(key: str) -> str:
        if not isinstance(options := config[key], dict):
            return key
        return f"{key}.OPTION" if len(options) > _MOST_OPTIONS else f"{key}.{{{','.join(options)}}}"

    shared = [spelled(key) for key in config if not commands_with(key)]
    keys = {"general": [*catalogue.GROUPS, "plant.NAME", "filter.NAME.OPTION", *shared]}
    for name, command in COMMANDS.items():
        keys[name] = [*map(spelled, command.keys), *["hydra/launcher"] * command.can_sweep]
    return _USAGE.format(
        commands=_aligned((name, command.summary) for name, command in COMMANDS.items()),
        keys=_aligned((name, ", ".join(own)) for name, own in keys.items() if own),
    )


def _aligned(entries: Iterable[tuple[str, str]]) -> str:
    lines = (f"  {name:<10} {text}" for name, text in entries)
    return "\n".join(textwrap.fill(line, 80, subsequent_indent=" " * 13) for line in lines)


def _fail(message: str, status: int = 1) -> int:
    print(f"filterbench: {message}", file=sys.stderr)
    return status
