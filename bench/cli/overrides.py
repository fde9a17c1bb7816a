"""Check what was typed, and expand it into the settings of each job."""

import functools
import itertools
import logging
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString
from hydra.errors import HydraException

from filterbench.bench.cli.catalogue import GROUPS, choices, default_config
from filterbench.bench.cli.table import Command, commands_with
from filterbench.plants.errors import InputError, unknown_name

log = logging.getLogger(__name__)

MAX_JOBS = 10_000

_PATH_KEYS = ("data", "out", "plant_file", "warm.data")
_HEADER_LISTS = ("columns.u", "columns.y", "columns.x", "columns.y_std", "warm.u", "warm.y")
_HYDRA_KEYS = ("hydra/launcher", "hydra.launcher.", "hydra.sweeper.max_batch_size")
_ONE_FOR_A_SWEEP = ("out", "report", "wandb", "hydra", "hydra/launcher")


class Setting(NamedTuple):
    key: str
    value: Any
    text: str  # as Hydra reads it


class Axis(NamedTuple):
    key: str
    settings: list[Setting]
    swept: bool


def parse(
    command: Command, arguments: Sequence[str], multirun: bool, own: Sequence[Path]
) -> list[Axis]:
    """Return each key's values, the last if it is given twice. `own` are users' config folders."""
    axes = {}
    for argument in arguments:
        if "=" not in argument and not argument.startswith("~"):
            raise InputError(f"Expected key=value, not '{argument}'. See filterbench --help.")
        key = argument.partition("=")[0].lstrip("+~")
        _check_key(command, key)
        axes[key] = _axis(key, argument, multirun, own)
    if "hydra/launcher" not in axes and any(key.startswith("hydra.") for key in axes):
        raise InputError("A launcher's options need a launcher, as in hydra/launcher=workstation.")
    check_size(math.prod(len(axis.settings) for axis in axes.values()))
    prefixes = tuple(f"{key}." for key in command.unused)
    if unused := [key for key in axes if f"{key}.".startswith(prefixes)]:
        log.warning("Warning: `%s` does not use %s.", command.name, ", ".join(unused))
    return list(axes.values())


def check_size(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise InputError(f"The sweep has more jobs and shards than the limit of {MAX_JOBS:,}.")


def escaped(text: str) -> str:
    """Keep OmegaConf from interpolating. It halves the backslashes that lead up to a `${`."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def quoted(text: str) -> str:
    return QuotedString(escaped(text), Quote.single).with_quotes()


def _axis(key: str, argument: str, multirun: bool, own: Sequence[Path]) -> Axis:
    typed, _, value = argument.partition("=")
    if typed.startswith("~"):
        return _deletion(key, argument)
    if key in _PATH_KEYS and value != "null" and not value.startswith(("'", '"')):
        return _paths(key, value, multirun)
    if (override := _parse(f"{typed}={_protected(key, value)}")) is None:
        raise InputError(f"Cannot read '{argument}'. Lists look like '{typed}=[1,2]', in quotes.")

    if not (swept := override.is_sweep_override()):
        texts = [override.get_value_element_as_str()]
    elif not multirun:
        raise InputError(
            f"'{argument}' has several values. For a list, write '{typed}=[{value}]'. "
            "For a sweep, add -m."
        )
    elif key.partition(".")[0] in _ONE_FOR_A_SWEEP or not override.is_discrete_sweep():
        raise InputError(f"'{argument}' cannot be swept.")
    elif not (texts := _swept_values(key, override, own)):
        raise InputError(f"'{argument}' has no values.")
    check_size(len(texts))
    # Defaults live in the classes, not the YAML, and the classes check the names.
    prefix = typed if key.startswith("hydra") else f"++{key}" if "." in key else key
    lines = [f"{prefix}={text}" for text in texts]
    values = [_parser().parse_override(line).value() for line in lines]
    return Axis(key, [Setting(key, *pair) for pair in zip(values, lines, strict=True)], swept)


def _deletion(key: str, argument: str) -> Axis:
    if not re.match(r"(plant|scenario|filter\.[^.]+)\.", key) or _parse(argument) is None:
        raise InputError(
            f"Cannot remove {key}. ~ is for a setting that a plant's, scenario's or filter's "
            "config holds, as in '~scenario.faults'."
        )
    return Axis(key, [Setting(key, None, argument)], swept=False)


def _paths(key: str, value: str, multirun: bool) -> Axis:
    """Read a path as it stands. In a sweep, commas part several, unless they are in its name."""
    # Path.exists would raise for a list that is longer than a file's name may be.
    several = multirun and key != "out" and not os.path.exists(value)  # noqa: PTH110
    paths = value.split(",") if several else [value]
    settings = [Setting(key, path, f"{key}={quoted(path)}") for path in paths]
    return Axis(key, settings, swept=len(paths) > 1)


def _swept_values(key: str, override: Override, own: Sequence[Path]) -> list[str]:
    pattern: object = override.value()
    if not isinstance(pattern, Glob):
        return list(itertools.islice(override.sweep_string_iterator(), MAX_JOBS + 1))
    if key not in GROUPS:
        raise InputError(f"glob() chooses among the names of {', '.join(GROUPS)}, not of {key}.")
    return [quoted(name) for name in pattern.filter(list(choices(key, own)))]


def _check_key(command: Command, key: str) -> None:
    group = key.partition(".")[0]
    is_open = group in GROUPS or key.startswith((*_HYDRA_KEYS, "fit.bounds."))
    if not is_open and key.startswith(("hydra.", "hydra/")):
        raise InputError(
            f"{key} would have no effect. Of Hydra's own keys, filterbench takes hydra/launcher, "
            "hydra.launcher.OPTION and hydra.sweeper.max_batch_size. Results go to out=FOLDER."
        )
    if not is_open and key not in _config_keys():
        raise unknown_name("key", key, [*GROUPS, *_config_keys()])
    for patterns, reason in command.refused.items():
        if any(fnmatchcase(key, pattern) for pattern in patterns):
            raise InputError(reason.format(key=key, group=group))
    if (names := commands_with(group)) and command.name not in names:
        raise InputError(f"{key} is a key of `{'` and `'.join(names)}`, not of `{command.name}`.")


def _protected(key: str, value: str) -> str:
    """Quote headers, separators and files' names where they are outside Hydra's grammar."""
    if value.startswith(("'", '"')) or _parse(f"key={value}") is not None:
        return value
    if key in _HEADER_LISTS:
        headers = (header.strip() for header in value.strip("[]").split(","))
        return f"[{','.join(each if each == 'null' else quoted(each) for each in headers)}]"
    is_file = key.endswith(".weights") or (key in GROUPS and ".py:" in value)
    return quoted(value) if is_file or key.startswith(("log.", "columns.")) else value


def _parse(argument: str) -> Override | None:
    try:
        return _parser().parse_override(argument)
    except HydraException:
        return None


_parser = functools.cache(OverridesParser.create)


@functools.cache
def _config_keys() -> list[str]:
    def leaves(node: Mapping, prefix: str) -> Iterator[str]:
        for key, value in node.items():
            is_section = value and isinstance(value, dict)
            yield from leaves(value, f"{key}.") if is_section else [prefix + key]

    return list(leaves(default_config(), ""))
