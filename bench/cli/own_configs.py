"""The user's own config files, as the nodes that Hydra is handed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from filterbench.bench.cli import catalogue
from filterbench.bench.core import usercode
from filterbench.bench.core.builders import merged
from filterbench.plants.errors import InputError, unknown_name

_SELF = "_self_"


def plant(path: Path) -> dict[str, Any]:
    if not {"_target_", "defaults"} & (node := _read(path)).keys():
        raise _classless(path)
    return node


def scenario(path: Path) -> dict[str, Any]:
    return {"name": path.stem} | _read(path)


def filters(path: Path, choices: Mapping[str, Path], via: tuple[Path, ...] = ()) -> dict[str, Any]:
    """Return a file's filters by name. One that it builds on another takes the file's name.

    Hydra would merge such a variant into the filter that it starts from, so `defaults` is resolved
    here. `via` are the files whose `defaults` led to this one.
    """
    node = _read(path)
    defaults = node.pop("defaults", None) or []
    if not isinstance(defaults, list) or not all(isinstance(name, str) for name in defaults):
        raise InputError(f"In {path}, defaults must list filters, as in `defaults: [ekf]`.")
    via = (*via, path)
    bases = {n: filters(_base(n, choices, via), choices, via) for n in defaults if n != _SELF}
    inherited = side_by_side(bases)
    if len(inherited) == 1:
        ((name, base),) = inherited.items()
        # Options may stand under the filter's name, as they do in a built-in file.
        headings = [key for key in node if key in (name, path.stem) and isinstance(node[key], dict)]
        nested = [node.pop(key) for key in headings]
        inherited, node = {path.stem: base}, {path.stem: merged(*nested, node)}
    elif "_target_" in node:
        node = {path.stem: node}
    found = merged(node, inherited) if defaults[:1] == [_SELF] else merged(inherited, node)
    if not found or not all(isinstance(f, dict) and "_target_" in f for f in found.values()):
        raise _classless(path)
    return found


def side_by_side(choices: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Join the filters of several choices, none of which may take another's place."""
    owners: dict[str, str] = {}
    for choice, found in choices.items():
        for name in found:
            if owners.setdefault(name, choice) != choice:
                raise InputError(
                    f"{owners[name]} and {choice} both have a filter named {name}. Give one of "
                    "them a name of its own, in a file conf/filter/NAME.yaml."
                )
    return {name: choices[owner][name] for name, owner in owners.items()}


def _base(name: str, choices: Mapping[str, Path], via: tuple[Path, ...]) -> Path:
    if name not in choices:
        raise unknown_name(f"filter in the defaults of {via[-1]}:", name, choices)
    # A file that takes the place of a built-in one may still start from it.
    for path in (choices[name], catalogue.choices("filter").get(name)):
        if path and path not in via:
            return path
    raise InputError(f"The defaults of {via[-1]} lead back to {name} itself.")


def _read(path: Path) -> dict[str, Any]:
    try:
        node = OmegaConf.to_container(OmegaConf.load(path))
    except (yaml.YAMLError, ValueError, OSError) as error:
        raise InputError(f"{path} cannot be read: {' '.join(str(error).split())}") from None
    if not isinstance(node, dict):
        raise InputError(f"{path} must hold lines of key: value.")
    return usercode.locate(node, [Path(), *path.parents[:2], path.parent.parent / ".."])


def _classless(path: Path) -> InputError:
    return InputError(
        f"{path} must name its class, as in `_target_: my_file.py:MyClass`, or the one config "
        "that it starts from, as in `defaults: [NAME]`."
    )
