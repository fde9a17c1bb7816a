"""Everything that a filter's weights depend on."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

import torch

from filterbench.bench.core import code_hash
from filterbench.bench.core.serialising import Serialiser
from filterbench.bench.training import own_code, probes
from filterbench.filters.filter import Filter
from filterbench.filters.learned_filter import LearnedFilter
from filterbench.plants import features
from filterbench.plants.plant import Plant
from filterbench.plants.signals import Signal

# How a job is sized and scored changes nothing that is learned.
_IRRELEVANT = ("runs", "burn_in", "uncertain")
_ABOVE_TRAINING = ("jobs", "store", "report", "api", "studies", "sweep", "cli")


def describe(method: LearnedFilter, plant: Plant, model: Plant) -> dict[str, Any]:
    options = {k: v for k, v in _plain(method).items() if k not in ("weights", "save")}
    return {"filter": options, "plant": _plain(plant), "model": _plain(model)}


def fingerprint(method: LearnedFilter, plant: Plant, model: Plant) -> str:
    """Return a hash of the settings, our code, the user's, and what the plants do on probes."""
    digest = hashlib.sha256(json.dumps(describe(method, plant, model), sort_keys=True).encode())
    digest.update(f"{torch.__version__}{code_hash.of_filterbench(*_ABOVE_TRAINING)}".encode())
    for thing in (plant, model, *_parts([method, plant.excitation])):
        for owner in type(thing).__mro__:
            if owner.__module__.split(".")[0] not in ("filterbench", "builtins", "abc", "typing"):
                digest.update("".join(own_code.meaning(owner)).encode())
    digest.update(b"".join(probes.responses(plant, model)))
    return digest.hexdigest()[:24]


def differences(stored: Any, wanted: Any, path: str = "") -> Iterator[str]:
    """Name each setting that both descriptions have, with other values."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in (key for key in stored if key in wanted):
            yield from differences(stored[key], wanted[key], f"{path}.{key}".lstrip("."))
    elif stored != wanted:
        yield f"{path} was {stored}, not {wanted}"


def _parts(things: Iterable[Any]) -> Iterator[Any]:
    """Yield the filters and signals among `things`, and those that they hold in turn."""
    for thing in things:
        if isinstance(thing, list | tuple):
            yield from _parts(thing)
        elif isinstance(thing, Filter | Signal):
            yield thing
            yield from _parts(vars(thing).values())


class _Describer(Serialiser):
    """The description of weights leaves nothing out, since it decides whether they are reused."""

    def other(self, value: Any, path: str) -> Any:
        if isinstance(value, Plant):
            signals = {
                kind: getattr(value, kind) for kind in ("name", "states", "inputs", "outputs")
            }
            private = {
                k: v for k, v in vars(value).items() if k[0] == "_" and not isinstance(v, Plant)
            }
            settings = {k: v for k, v in value.settings().items() if k not in _IRRELEVANT}
            return self(settings | private | signals | {"_features": features.behaviour(value)})
        if hasattr(value, "tolist"):
            return value.tolist()
        if isinstance(value, str | int | float):
            return value
        return self({"class": type(value).__name__} | getattr(value, "__dict__", {}))


_plain = _Describer()
