"""Check what was typed, and put it in the form that Hydra needs."""

from collections.abc import Iterator, Mapping, Sequence

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from filterbench.bench.cli.catalogue import CONF, GROUPS, choices
from filterbench.plants.errors import InputError, unknown_name

_PATH_KEYS = ("data", "out")


def prepare(arguments: Sequence[str]) -> list[str]:
    return [_prepare(argument) for argument in arguments]


def _prepare(argument: str) -> str:
    key, equals, value = argument.partition("=")
    if not equals:
        raise InputError(f"Expected key=value, not '{argument}'. See filterbench --help.")
    name = key.lstrip("+")
    if name in _PATH_KEYS and not value.startswith(("'", '"')):
        return f"{key}={_quoted(value)}"
    if name.startswith("columns.") and _parse(argument) is None:
        headers = [_quoted(header.strip()) for header in value.strip("[]").split(",")]
        return f"{key}={headers[0]}" if name == "columns.time" else f"{key}=[{','.join(headers)}]"
    if (override := _parse(argument)) is None:
        raise InputError(f"Cannot read '{argument}'. Lists look like '{key}=[1,2]', in quotes.")
    if override.is_sweep_override():
        raise InputError(f"'{argument}' has several values. For a list, write '{key}=[{value}]'.")

    group, dot, _ = name.partition(".")
    if group in GROUPS and dot:
        # Defaults live in the classes, not the YAML, and the classes check the names.
        return f"++{name}={value}"
    if group in GROUPS:
        chosen = override.value()
        for choice in chosen if isinstance(chosen, list) and group == "filter" else [chosen]:
            if str(choice) not in choices(group):
                raise unknown_name(group, choice, choices(group))
    elif not name.startswith("hydra") and name not in (keys := _config_keys()):
        raise unknown_name("key", name, [*GROUPS, *keys])
    return argument


def _parse(argument: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(argument)
    except HydraException:
        return None


def _quoted(text: str) -> str:
    return QuotedString(text.replace("${", r"\${"), Quote.single).with_quotes()


def _config_keys() -> list[str]:
    def leaves(node: Mapping, prefix: str) -> Iterator[str]:
        for key, value in node.items():
            yield from leaves(value, f"{key}.") if isinstance(value, dict) else [prefix + key]

    config = yaml.safe_load((CONF / "config.yaml").read_text(encoding="utf-8"))
    return list(leaves({k: v for k, v in config.items() if k not in ("defaults", "hydra")}, ""))
