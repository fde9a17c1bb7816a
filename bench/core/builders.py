"""From plain settings, as YAML holds them, to plants, filters and scenarios."""

import dataclasses
from collections.abc import Mapping
from importlib import import_module, resources
from typing import Any

from omegaconf import OmegaConf

from filterbench.bench.core.scenario import Fault, Scenario
from filterbench.filters.learned_filter import option_fields
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.plant import Plant


def builtin_names(group: str) -> list[str]:
    files = (resources.files("filterbench.conf") / group).iterdir()
    return sorted(file.name.removesuffix(".yaml") for file in files if file.name.endswith(".yaml"))


def builtin(group: str, name: str) -> Any:
    """Return the settings in `conf/GROUP/NAME.yaml`."""
    if name not in (names := builtin_names(group)):
        raise unknown_name(group, name, names)
    text = (resources.files("filterbench.conf") / group / f"{name}.yaml").read_text("utf-8")
    # Through OmegaConf, as on the command line: plain YAML reads 1e-4 as text.
    return OmegaConf.to_container(OmegaConf.create(text))


def merged(*nodes: Any) -> Any:
    """Lay each config over those before it, key by key, as an override on the command line is."""
    whole: dict[str, Any] = {}
    for key, value in (item for node in nodes for item in node.items()):
        is_nested = isinstance(value, Mapping) and isinstance(whole.get(key), Mapping)
        whole[key] = merged(whole[key], value) if is_nested else value
    return whole


def variant(group: str, name: str, *changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings of a built-in plant, scenario or filter, with `changes` laid over."""
    node = builtin(group, name)
    node.pop("filters", None)  # a plant's usual ones
    return merged(node[name] if group == "filter" else node, *changes)


def instantiate(key: str, node: Any) -> Any:
    """Build every mapping that has a `_target_`, and leave the rest as it is."""
    if isinstance(node, list):
        return [instantiate(key, item) for item in node]
    if not isinstance(node, dict):
        return node
    if "_target_" not in node:
        return {name: instantiate(f"{key}.{name}", value) for name, value in node.items()}
    settings = dict(node)
    module, _, name = str(settings.pop("_target_")).rpartition(".")
    try:
        target = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{key}._target_={node['_target_']} was not found: {error}.") from None
    return construct(key, target, settings)


def construct(key: str, target: Any, settings: Mapping[str, Any]) -> Any:
    if dataclasses.is_dataclass(target):
        fields = [field for field in option_fields(target) if field.init]
        valid = [field.name for field in fields]
        for name in settings:
            if name not in valid:
                raise unknown_name(f"option of {key}:", name, valid)
        for field in fields:
            if field.name not in settings and field.default is field.default_factory:
                raise InputError(f"{key} needs a value for {field.name}.")
    return target(**instantiate(key, dict(settings)))


def scenario(given: Mapping[str, Any], plant: Plant) -> Scenario:
    settings = dict(given)
    if plant.name not in (plants := settings.pop("plants", [plant.name])):
        raise InputError(
            f"scenario={settings['name']} is for {', '.join(plants)}, not for {plant.name}."
        )
    faults = [construct("scenario.faults", Fault, fault) for fault in settings.pop("faults", [])]
    return construct("scenario", Scenario, {**settings, "faults": faults})
