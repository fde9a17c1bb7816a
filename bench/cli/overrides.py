"""Check what was typed, and expand it into the settings of each job."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from filterbench.bench.cli.catalogue import CONF, GROUPS
from filterbench.plants.errors import InputError, unknown_name

MAX_JOBS = 10_000

_PATH_KEYS = ("data", "out", "plant_file", "warm.data")
_ONE_FOR_A_SWEEP = ("out", "report", "wandb")
_ONLY_FOR = dict.fromkeys(("data", "columns", "log"), ("estimate", "fit")) | {
    "study": ("reproduce",),
    "fit": ("fit",),
    "smooth": ("estimate",),
    "warm": ("estimate",),
    "shards": ("run",),
}


class Setting(NamedTuple):
    key: str
    value: Any
    text: str  # as Hydra reads it


class Axis(NamedTuple):
    key: str
    settings: list[Setting]
    swept: bool


def parse(command: str, arguments: Sequence[str], multirun: bool) -> list[Axis]:
    """Where a key is given twice, the last counts."""
    axes = {axis.key: axis for axis in (_axis(command, each, multirun) for each in arguments)}
    if math.prod(len(axis.settings) for axis in axes.values()) > MAX_JOBS:
        raise InputError(f"The sweep has more jobs than the limit of {MAX_JOBS:,}.")
    return list(axes.values())


def quoted(text: str) -> str:
    return QuotedString(text.replace("${", r"\${"), Quote.single).with_quotes()


def _axis(command: str, argument: str, multirun: bool) -> Axis:
    typed, equals, value = argument.partition("=")
    if not equals:
        raise InputError(f"Expected key=value, not '{argument}'. See filterbench --help.")
    key = typed.lstrip("+")
    group, dot, _ = key.partition(".")
    _check_key(command, key)
    if (override := _parse(f"{typed}={_protected(key, value, multirun)}")) is None:
        raise InputError(f"Cannot read '{argument}'. Lists look like '{typed}=[1,2]', in quotes.")

    if not (swept := override.is_sweep_override()):
        texts = [override.get_value_element_as_str()]
    elif not multirun:
        raise InputError(
            f"'{argument}' has several values. For a list, write '{typed}=[{value}]'. "
            "For a sweep, add -m."
        )
    elif group in _ONE_FOR_A_SWEEP or key.startswith("hydra") or not override.is_discrete_sweep():
        raise InputError(f"'{argument}' cannot be swept.")
    elif not (texts := list(itertools.islice(override.sweep_string_iterator(), MAX_JOBS + 1))):
        raise InputError(f"'{argument}' has no values.")
    # Defaults live in the classes, not the YAML, and the classes check the names.
    prefix = typed if key.startswith("hydra") else f"++{key}" if dot else key
    lines = [f"{prefix}={text}" for text in texts]
    values = [_parser().parse_override(line).value() for line in lines]
    return Axis(key, [Setting(key, *pair) for pair in zip(values, lines, strict=True)], swept)


def _check_key(command: str, key: str) -> None:
    group = key.partition(".")[0]
    is_open = group in GROUPS or key.startswith(("hydra.", "hydra/", "fit.bounds."))
    if not is_open and key not in _config_keys():
        raise unknown_name("key", key, [*GROUPS, *_config_keys()])
    if command not in (commands := _ONLY_FOR.get(group, (command,))):
        raise InputError(f"{key} is a key of `{'` and `'.join(commands)}`, not of `{command}`.")
    if command == "reproduce" and (key == "filter" or group in ("plant", "plant_file", "scenario")):
        raise InputError(f"A study sets its own {group}, so `reproduce` does not take {key}.")
    if command == "fit" and group in ("scenario", "dtype"):
        raise InputError(f"`fit` takes the plant as it is, in float64, so not {key}.")


def _protected(key: str, value: str, multirun: bool) -> str:
    """Quote paths, headers and separators, which are often outside Hydra's grammar."""
    if value.startswith(("'", '"')):
        return value
    if key in _PATH_KEYS:
        several = multirun and key != "out" and not Path(value).exists()
        return ",".join(map(quoted, value.split(",") if several else [value]))
    if _parse(f"key={value}") is not None:
        return value
    if key in ("columns.u", "columns.y", "columns.x", "warm.u", "warm.y"):
        return f"[{','.join(quoted(header.strip()) for header in value.strip('[]').split(','))}]"
    is_text = key.startswith(("log.", "columns.")) or (key in GROUPS and ".py:" in value)
    return quoted(value) if is_text else value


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

    config = yaml.safe_load((CONF / "config.yaml").read_text(encoding="utf-8"))
    return list(leaves({k: v for k, v in config.items() if k not in ("defaults", "hydra")}, ""))
