"""`filterbench COMMAND key=value ...`"""

import logging
import os
import sys
from collections.abc import Sequence

USAGE = """\
usage: filterbench COMMAND [key=value ...]

  run        simulate a plant, then score and time filters on the same data
  estimate   run filters over a measured log
  simulate   write one simulated run as a log
  list       show the plants, scenarios and filters

  filterbench run plant=cstr 'filter=[ekf,ukf]' runs=4096 filter.ukf.kappa=2
  filterbench estimate plant=cstr filter=ukf data=log.csv 'columns.y=[T]'

keys: plant, filter, scenario, plant.NAME, filter.NAME.OPTION, runs, steps, seed, out,
      device, dtype, threads, compile, latency, data, columns.{time,u,y,x}, wandb.mode
"""
COMMANDS = ("run", "estimate", "simulate", "list")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if not arguments or {"-h", "--help"} & set(arguments):
        print(USAGE, end="")
        return 0 if arguments else 2
    command, *rest = arguments
    if command not in COMMANDS:
        return _fail(f"Unknown command '{command}'. Valid: {', '.join(COMMANDS)}.")
    show_messages()
    try:
        _dispatch(command, rest)
    except KeyboardInterrupt:
        return _fail("Interrupted.", status=130)
    except Exception as error:
        if os.environ.get("FILTERBENCH_TRACEBACK"):
            raise
        from filterbench.bench.cli.failure import explain

        return _fail(explain(error))
    return 0


def show_messages() -> None:
    logger = logging.getLogger("filterbench")
    logger.handlers = [logging.StreamHandler(sys.stderr)]
    logger.setLevel(logging.INFO)


def _dispatch(command: str, arguments: list[str]) -> None:
    if command == "list":
        from filterbench.bench.cli.catalogue import listing

        print(listing())
    else:
        from filterbench.bench.cli.launch import launch

        launch(command, arguments)


def _fail(message: str, status: int = 1) -> int:
    print(f"filterbench: {message}", file=sys.stderr)
    return status
