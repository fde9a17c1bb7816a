"""`filterbench COMMAND key=value ...`"""

import argparse
import gc
import os
import shlex
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from filterbench.bench.cli.messages import say, show_messages
from filterbench.bench.core.progress import activity

USAGE = """\
usage: filterbench COMMAND [-m] [--config-dir DIR] [--cfg job] [key=value ...]

  run        simulate a plant, then score and time filters on the same data
  estimate   run filters over a measured log
  fit        fit a plant's parameters and noise levels to a log
  simulate   write one simulated run as a log
  export     write a filter as C for a controller, or as a CUDA kernel
  distil     train networks to stand in for a filter, and say whether one pays
  reproduce  run a paper's study, and judge its claims
  report     merge finished runs and sweeps: filterbench report DIR...
  check      compare a device's kernels with torch on the CPU, and time them
  list       show the plants, scenarios, filters and studies
  workspace  save a ready wandb workspace to your account

  -m                sweep over keys that have several values; again to resume
  --config-dir DIR  your own plant/, scenario/ and filter/ configs, as in ./conf
  --cfg job         print each job's config and run nothing
  --cfg hydra       print the launcher's config
  --version         print the version

  filterbench run plant=cstr 'filter=[ekf,ukf]' runs=4096 filter.ukf.kappa=2
  filterbench run -m plant=my_file.py:MyPlant plant.R=0.1,1,10
  filterbench estimate plant=cstr filter=ukf data=log.csv 'columns.y=[T]'

keys: plant, plant_file, filter, scenario, plant.NAME, filter.NAME.OPTION,
      runs, steps, seed, tune, bound, rank, study, out, report,
      device, dtype, threads, compile, latency, noise, shards, hydra/launcher,
      data, columns.{time,u,y,x,y_std,run}, log.OPTION, smooth,
      fit.{free,bounds,starts,iterations,strict},
      warm.{data,u,y}, export.{target,prefix}, wandb.{mode,project,entity}
"""
COMMANDS = (
    "run",
    "estimate",
    "fit",
    "simulate",
    "export",
    "distil",
    "reproduce",
    "report",
    "check",
    "list",
    "workspace",
)


def console_script() -> int:
    """A command is short, and its libraries make a million objects that all stay. Searching those
    for cycles, as they load and at the exit, would take a tenth of its time."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if not arguments or {"-h", "--help"} & set(arguments):
        say(USAGE, end="")
        return 0 if arguments else 2
    if "--version" in arguments:
        say(f"filterbench {version('filterbench')}")
        return 0
    command, *rest = arguments
    if command not in COMMANDS:
        return _fail(f"Unknown command '{command}'. Valid: {', '.join(COMMANDS)}.")
    show_messages()
    try:
        _start(command, rest)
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


def _start(command: str, arguments: list[str]) -> None:
    from filterbench.bench.cli import catalogue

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
    if command == "list":
        say(catalogue.listing(own))
    else:
        with activity("loading torch"):
            from filterbench.bench.cli.dispatch import Request, dispatch

        command_line = shlex.join(["filterbench", command, *arguments])
        dispatch(Request(command, rest, flags.multirun, flags.cfg, own, command_line))


def _fail(message: str, status: int = 1) -> int:
    print(f"filterbench: {message}", file=sys.stderr)
    return status
