"""`plant.yaml`: a plant's class and its settings, to every digit."""

import dataclasses
import io
import logging
import sys
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from torch import Tensor

from filterbench import plants
from filterbench.bench.core import builders, usercode
from filterbench.bench.core.disk import files, ownership
from filterbench.bench.core.serialising import Serialiser
from filterbench.bench.logs.formats.text import encoding_of
from filterbench.plants.errors import InputError
from filterbench.plants.models.derived import DerivingPlant
from filterbench.plants.plant import Plant
from filterbench.plants.signals import Signal

log = logging.getLogger(__name__)

FORMAT = 1

_ALWAYS = ("x0", "P0", "Q", "R", "states", "inputs", "outputs")
_MAX_BYTES = 2**24


def plant_yaml(plant: Plant) -> str:
    """Return the text of a plant file. A class of the user's own is named with its source file."""
    if plant.varied:
        raise InputError(
            f"A plant file holds one value of {plant.varied[0]}, not one for each run."
        )
    if isinstance(plant, plants.Logged):
        raise InputError("A Logged plant is only its log's names, and has nothing to store.")
    sources: dict[str, str] = {}
    node = {"_target_": _target(type(plant), sources), **_Writer(sources)(_stored(plant), "plant")}
    document = {"format": FORMAT, "plant": node} | ({"sources": sources} if sources else {})
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True)


def save_plant(plant: Plant, path: str | Path) -> None:
    """Write a plant file. An earlier one moves to the folder `previous`; any other file stays."""
    folder, name = Path(path).expanduser().parent, Path(path).name
    ownership.check_ours(folder, [name])
    files.publish(folder, {name: files.text(plant_yaml(plant))})


def load_plant(path: str | Path) -> Plant:
    """Return the plant in a plant file."""
    return builders.instantiate("plant", plant_config(path))


def plant_config(path: str | Path) -> dict[str, Any]:
    """Return a plant file as a `plant` config, having imported the classes that it names."""
    path = Path(path).expanduser()
    document = _document(path)
    node = document.get("plant") if isinstance(document, dict) else None
    if not isinstance(node, dict) or "_target_" not in node:
        raise InputError(f"plant_file={path} is not a plant.yaml, as `fit` writes.")
    if str(version := document.get("format")) != str(FORMAT):
        raise InputError(
            f"plant_file={path} has format {version}, but this version reads {FORMAT}."
        )
    if stray := [key for key in document if key not in ("format", "plant", "sources")]:
        raise InputError(f"plant_file={path} has {stray[0]} outside `plant`. Indent it.")
    if not isinstance(sources := document.get("sources") or {}, dict):
        raise InputError(f"plant_file={path}: `sources` must map modules to their files.")
    _import_targets(node, Plant, path, sources)
    return node


def _document(path: Path) -> Any:
    """An editor may have saved the file again, with comments in any code page."""
    if not path.is_file():
        raise InputError(f"plant_file={path} is not a file.")
    try:
        if path.stat().st_size > _MAX_BYTES:
            return None
        content = path.read_bytes()
        text = content.decode(encoding_of(content), "replace")
        stream = io.StringIO(text.replace(":\u00a0", ": "))
        stream.name = path.name
        document = OmegaConf.to_container(OmegaConf.load(stream))
    except (yaml.YAMLError, OmegaConfBaseException, ValueError, OSError) as error:
        raise InputError(f"plant_file={path} cannot be read: {error}") from None
    if "\ufffd" in str(document):
        raise InputError(f"plant_file={path} has a name or value that is not UTF-8. Save it so.")
    return document


def _stored(plant: Plant) -> dict[str, Any]:
    """The noise, the start and what was set. The rest is for the class to say or work out."""
    kind = type(plant)
    own = {name for name in vars(plant) if hasattr(kind, name)}
    if isinstance(plant, DerivingPlant):
        own -= plant.derive().keys() - plant.given(*own).keys()
    return {
        name: value.item() if _is_boxed_number(value, getattr(kind, name, None)) else value
        for name, value in plant.settings().items()
        if name in _ALWAYS or name in own
    }


def _is_boxed_number(value: Any, default: Any) -> bool:
    return isinstance(default, int | float) and isinstance(value, Tensor) and value.numel() == 1


def _target(kind: type, sources: dict[str, str]) -> str:
    """A built-in class goes by its public name, since only that holds from release to release."""
    module, name = kind.__module__, kind.__name__
    if module.startswith("filterbench."):
        if getattr(plants, name, None) is not kind:
            raise InputError(f"{name} is not in {plants.__name__}, so a plant file cannot name it.")
        return f"{plants.__name__}.{name}"
    if source := getattr(sys.modules.get(module), "__file__", None):
        module = Path(source).stem if module == "__main__" else module
        sources[module] = str(Path(source).resolve())
    return f"{module}.{name}"


class _Writer(Serialiser):
    """A plant file must rebuild its plant, so it refuses whatever it could only describe."""

    def __init__(self, sources: dict[str, str]) -> None:
        self._sources = sources

    def key(self, key: Any) -> Any:
        return key

    def dataclass(self, value: Any, path: str) -> Any:
        if not (isinstance(value, Signal) and dataclasses.is_dataclass(value)):
            return self.other(value, path)
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        return {"_target_": _target(type(value), self._sources), **self(fields, path)}

    def other(self, value: Any, path: str) -> Any:
        if isinstance(value, int | float | str):
            return value
        raise InputError(f"{path} cannot go in a plant file. Set it in the plant's class instead.")


def _import_targets(node: Any, base: type, path: Path, sources: Mapping[str, str]) -> None:
    """Check that the file names only a plant and its signals, before anything is called."""
    if isinstance(node, dict) and "_target_" in node:
        module, _, name = str(node["_target_"]).rpartition(".")
        try:
            found = _module(module, sources.get(module), path)
            kind = getattr(found, name) if found else None
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(
                f"plant_file={path} needs {node['_target_']}: {error}. Put the file that defines "
                "it beside the plant file, or correct `sources` there."
            ) from None
        if not (isinstance(kind, type) and issubclass(kind, base)):
            raise InputError(f"plant_file={path}: {node['_target_']} is not a {base.__name__}.")
        node["_target_"] = f"{found.__name__}.{name}"
    if isinstance(node, dict | list):
        for part in node.values() if isinstance(node, dict) else node:
            _import_targets(part, Signal, path, sources)


def _module(name: str, source: str | None, path: Path) -> Any:
    """A source that has moved is looked for beside the plant file, then in the current folder."""
    nearby = [folder / Path(source or "").name for folder in (path.parent, Path())]
    places = [path.parent / source, *nearby] if source else []
    file = next((place.resolve() for place in places if place.is_file()), None)
    if file is not None and not ("site-packages" in file.parts and name in sys.modules):
        _warn_of_namesakes(file, path)
        return usercode.import_file(file, name)
    # Some of Python's own modules act when they are imported, and none has a plant.
    is_pythons = name.partition(".")[0] in sys.stdlib_module_names
    return None if is_pythons else import_module(name)


def _warn_of_namesakes(source: Path, path: Path) -> None:
    """Warn if the plant file names the original's code, as in a copy of a project's folder."""
    for folder in (path.parent, path.resolve().parent.parent, Path()):
        if (other := folder / source.name).is_file() and other.read_bytes() != source.read_bytes():
            log.warning(
                "%s runs %s, and not %s, which differs. To change that, edit `sources` in it.",
                *(path, source, other.resolve()),
            )
            return
