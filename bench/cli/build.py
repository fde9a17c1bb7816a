"""From a config to the plant, scenario and filters that it names."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import hydra
from omegaconf import DictConfig, OmegaConf

from filterbench.bench.scenario import Fault, Scenario
from filterbench.filters.filter import Filter
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.plant import Plant

Config = dict[str, Any]

_USUAL_FILTERS = ["open_loop", "ekf", "ukf"]


def resolve(composed: DictConfig) -> Config:
    """Return plain data, with the plant's own set of filters where none was chosen."""
    config: Any = OmegaConf.to_container(composed, resolve=True)
    suited = config["plant"].pop("filters", _USUAL_FILTERS)
    given = config.get("filter") or {}
    for name, options in given.items():
        if not isinstance(options, dict):
            raise InputError(f"A filter's options are filter.NAME.OPTION, not filter.{name}.")
    chosen = {name: options for name, options in given.items() if "_target_" in options}
    if not chosen:
        composed = hydra.compose(overrides=[f"+filter=[{','.join(suited)}]"])
        defaults: Any = OmegaConf.to_container(composed.filter, resolve=True)
        chosen = {name: defaults[name] | given.get(name, {}) for name in suited}
    if unused := [name for name in given if name not in chosen]:
        raise InputError(
            f"filter.{unused[0]} has options, but the filters to run are {', '.join(chosen)}."
        )
    return {**config, "filter": chosen}


def plant(config: Config) -> Plant:
    return _instantiate("plant", config["plant"])


def filters(config: Config) -> dict[str, Filter]:
    return {name: _instantiate(f"filter.{name}", node) for name, node in config["filter"].items()}


def scenario(config: Config, plant: Plant) -> Scenario:
    settings = dict(config["scenario"])
    if plant.name not in (plants := settings.pop("plants", [plant.name])):
        raise InputError(
            f"scenario={settings['name']} is for {', '.join(plants)}, not for {plant.name}."
        )
    faults = [_construct("scenario.faults", Fault, fault) for fault in settings.pop("faults", [])]
    return _construct("scenario", Scenario, {**settings, "faults": faults})


def _instantiate(key: str, node: Any) -> Any:
    """Build every mapping that has a `_target_`, and leave the rest as it is."""
    if not isinstance(node, dict):
        return node
    if "_target_" not in node:
        return {name: _instantiate(f"{key}.{name}", value) for name, value in node.items()}
    settings = dict(node)
    return _construct(key, hydra.utils.get_object(settings.pop("_target_")), settings)


def _construct(key: str, target: Any, settings: Mapping[str, Any]) -> Any:
    if dataclasses.is_dataclass(target):
        fields = [field for field in dataclasses.fields(target) if field.init]
        valid = [field.name for field in fields]
        for name in settings:
            if name not in valid:
                raise unknown_name(f"option of {key}:", name, valid)
        for field in fields:
            if field.name not in settings and field.default is field.default_factory:
                raise InputError(f"{key} needs a value for {field.name}.")
    return target(**_instantiate(key, dict(settings)))
