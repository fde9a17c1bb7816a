"""Everything that a filter's weights depend on."""

import dataclasses
import hashlib
import inspect
import json
import marshal
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch

import filterbench.filters
import filterbench.plants
from filterbench.filters.learned_filter import LearnedFilter, option_fields
from filterbench.plants.plant import Plant

# How a job is sized and scored changes nothing that is learned.
_IRRELEVANT = ("runs", "burn_in", "uncertain")


def describe(method: LearnedFilter, plant: Plant, model: Plant) -> dict[str, Any]:
    options = {k: v for k, v in _plain(method).items() if k not in ("weights", "save")}
    return {"filter": options, "plant": _plain(plant), "model": _plain(model)}


def fingerprint(method: LearnedFilter, plant: Plant, model: Plant) -> str:
    """A hash of the settings, and of the code: ours, and any class of the user's."""
    digest = hashlib.sha256(json.dumps(describe(method, plant, model), sort_keys=True).encode())
    digest.update(torch.__version__.encode())
    folders = [Path(p.__path__[0]) for p in (filterbench.filters, filterbench.plants)]
    for path in sorted(path for folder in folders for path in folder.rglob("*.py")):
        digest.update(path.read_bytes())
    for thing in (method, getattr(method, "teacher", None), plant, plant.excitation, model):
        for owner in type(thing).__mro__:
            if owner.__module__.split(".")[0] not in ("filterbench", "builtins", "abc"):
                digest.update(_code(owner))
    return digest.hexdigest()[:24]


def differences(stored: Any, wanted: Any, path: str = "") -> Iterator[str]:
    """Name each setting that both descriptions have, with other values."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in (key for key in stored if key in wanted):
            yield from differences(stored[key], wanted[key], f"{path}.{key}".lstrip("."))
    elif stored != wanted:
        yield f"{path} was {stored}, not {wanted}"


def _code(owner: type) -> bytes:
    try:
        return Path(inspect.getfile(owner)).read_bytes()
    except (OSError, TypeError):  # typed into a notebook or a prompt
        functions = [value for value in vars(owner).values() if inspect.isfunction(value)]
        return b"".join(marshal.dumps(function.__code__) for function in functions)


def _plain(value: Any) -> Any:
    if isinstance(value, Plant):
        signals = {kind: getattr(value, kind) for kind in ("name", "states", "inputs", "outputs")}
        private = {k: v for k, v in vars(value).items() if k[0] == "_" and not isinstance(v, Plant)}
        settings = {k: v for k, v in value.settings().items() if k not in _IRRELEVANT}
        return _plain(signals | settings | private)
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in option_fields(value)}
        return _plain({"class": type(value).__name__} | fields)
    if isinstance(value, Mapping):
        return {str(k): _plain(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    return _plain({"class": type(value).__name__} | getattr(value, "__dict__", {}))
