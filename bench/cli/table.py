"""Declare each command. This loads neither torch nor Hydra, so that help comes at once."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple


class Command(NamedTuple):
    """The declaration of one command."""

    name: str
    summary: str  # its line in the help
    handler: str  # `module:function`, imported only when it runs, and given an `Invocation`
    keys: tuple[str, ...] = ()  # keys of conf/config.yaml that only the commands naming them take
    unused: tuple[str, ...] = ()  # these only earn a warning, so a script can give them to all
    refused: Mapping[tuple[str, ...], str] = {}  # patterns of keys, and why it takes none of them
    defaults: tuple[str, ...] = ()  # settings that stand before those that were typed
    can_sweep: bool = False
    takes_folders: bool = False  # whether an argument with no `=` is a folder
    runs_filters: bool = True  # whether its config gets the plant's usual filters, if none is typed
    has_config: bool = True  # if not, its handler is given the `CommandLine`


class CommandLine(NamedTuple):
    """What was typed, with the flags read."""

    command: Command
    arguments: Sequence[str]  # those that are not flags
    multirun: bool
    shown: str | None  # `job` or `hydra`: print that config, and run nothing
    own: Sequence[Path]  # the user's config folders
    text: str


_CLI = "filterbench.bench.cli"
_LOG_KEYS = ("data", "columns", "log")
_DECLARED = (
    Command(
        "run",
        "simulate a plant, then score and time filters on the same data",
        f"{_CLI}.commands:run",
        keys=("tune", "bound", "rank", "noise", "shards"),
        can_sweep=True,
    ),
    Command(
        "estimate",
        "run filters over a measured log",
        f"{_CLI}.commands:estimate",
        keys=(*_LOG_KEYS, "smooth", "warm", "rank"),
        unused=(
            *("runs", "steps"),
            *("scenario.truth", "scenario.faults", "scenario.dropout", "scenario.outliers"),
        ),
        refused={
            ("tune",): "tune needs a simulated truth, so it is a key of `run`. To match noise "
            "levels to a log, use `fit`."
        },
        can_sweep=True,
    ),
    Command(
        "fit",
        "fit a plant's parameters and noise levels to a log",
        f"{_CLI}.commands:fit",
        keys=(*_LOG_KEYS, "fit"),
        unused=("runs", "steps", "latency", "report"),
        refused={
            ("scenario*", "dtype"): "`fit` takes the plant as it is, in float64, so not {key}."
        },
    ),
    Command(
        "simulate",
        "write one simulated run as a log",
        f"{_CLI}.commands:simulate",
        keys=("noise",),
        unused=("runs", "filter", "dtype", "threads", "latency", "report", "wandb"),
    ),
    Command(
        "export",
        "write a filter as C for a controller, or as a CUDA kernel",
        f"{_CLI}.commands:export",
        keys=("export",),
        unused=("runs", "steps", "device", "threads", "compile", "latency", "report", "wandb"),
        refused={
            ("scenario*",): "`export` takes the plant as it is, so not {key}. Set plant.NAME "
            "instead."
        },
    ),
    Command(
        "distil",
        "train networks to stand in for a filter, and say whether one pays",
        f"{_CLI}.commands:distil",
        unused=("latency",),
        defaults=("filter=nn_ukf",),
    ),
    Command(
        "reproduce",
        "run a paper's study, and judge its claims",
        f"{_CLI}.publishing:reproduce",
        keys=("study",),
        unused=("latency",),
        refused={
            ("filter", "plant*", "scenario*"): "A study sets its own {group}, so `reproduce` does "
            "not take {key}."
        },
        runs_filters=False,
    ),
    Command(
        "report",
        "merge finished runs and sweeps: filterbench report DIR...",
        f"{_CLI}.publishing:report",
        takes_folders=True,
        runs_filters=False,
    ),
    Command(
        "check",
        "compare a device's kernels with torch on the CPU, and time them",
        f"{_CLI}.checking:check",
        unused=("scenario", "dtype", "compile", "latency", "report", "wandb"),
    ),
    Command(
        "list",
        "show the plants, scenarios, filters and studies",
        f"{_CLI}.catalogue:show",
        has_config=False,
    ),
    Command(
        "workspace",
        "save a ready wandb workspace to your account",
        f"{_CLI}.publishing:workspace",
        runs_filters=False,
    ),
)
COMMANDS = {command.name: command for command in _DECLARED}


def commands_with(key: str) -> list[str]:
    """Return the only commands that take a top-level key, or none if the key is for all."""
    return [name for name, command in COMMANDS.items() if key in command.keys]
