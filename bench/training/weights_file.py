"""Weights on disk: safetensors, with what they were trained for and a checksum."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import safetensors
import safetensors.torch

from filterbench.bench.core.disk import files
from filterbench.filters.learned_filter import Weights
from filterbench.plants.errors import InputError

FORMAT = 2
"""Since 2, a distilled network has a `basis` and a `multiplier`. It adds them to older weights."""

_READABLE = (1, FORMAT)


class Stored(NamedTuple):
    weights: Weights
    config: dict[str, Any]
    seconds: float
    curves: list[dict[str, float]]


def write(path: Path, stored: Stored) -> None:
    weights = {name: value.detach().contiguous().clone() for name, value in stored.weights.items()}
    facts = stored._asdict() | {"format": FORMAT, "weights": _checksum(weights)}
    content = safetensors.torch.save(weights, {"filterbench": json.dumps(facts)})
    files.overwrite(path, files.binary(content))


def read(path: Path) -> Stored:
    if not path.is_file():
        raise InputError(f"There is no weights file {path}.")
    try:
        with safetensors.safe_open(path, "pt") as file:
            facts = json.loads(file.metadata()["filterbench"])
            weights = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        if (version := facts["format"]) in _READABLE:
            stored = Stored(weights, facts["config"], facts["seconds"], facts["curves"])
            intact = facts["weights"] == _checksum(weights)
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is corrupt, or not filterbench weights ({error}).") from None
    if version not in _READABLE:
        raise InputError(f"{path} has format {version}, and this filterbench reads 1 to {FORMAT}.")
    if not intact:
        raise InputError(f"{path} is corrupt: its weights do not match their checksum.")
    return stored


def _checksum(weights: Weights) -> str:
    digest = hashlib.sha256()
    for name in sorted(weights):
        digest.update(name.encode() + weights[name].numpy().tobytes())
    return digest.hexdigest()
