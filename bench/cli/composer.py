"""Compose a job's config from its settings, through Hydra."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from filterbench.bench.cli import catalogue, own_configs
from filterbench.bench.cli.catalogue import CONF, GROUPS
from filterbench.bench.cli.overrides import Setting, escaped, quoted
from filterbench.bench.core import usercode
from filterbench.bench.core.scenario import CHANGED
from filterbench.plants.configurable import snake_case
from filterbench.plants.errors import InputError, unknown_name

log = logging.getLogger(__name__)

Config = dict[str, Any]

_DEFAULTS = {"plant": "cstr", "scenario": "nominal"}
_PREDICTORS = ["persistence", "rls"]
_USUAL_FILTERS = ["open_loop", "ekf", "ukf"]


@contextmanager
def composing(own: Sequence[Path]) -> Iterator["Composer"]:
    with hydra.initialize_config_module("filterbench.conf", "filterbench", version_base="1.3"):
        yield Composer(own)


class Composer:
    """A composer hands Hydra the user's files under other names, since it would prefer ours."""

    def __init__(self, own: Sequence[Path]) -> None:
        self._choices = {group: catalogue.choices(group, own) for group in GROUPS}
        folders = ",".join(quoted(f"file://{folder.resolve()}") for folder in own)
        self._search = [f"hydra.searchpath=[{folders}]"] if own else []
        # Hydra takes a key that names a folder, such as conf/study/, for a choice among its files.
        names = {path.name for folder in (CONF, *own) for path in folder.iterdir() if path.is_dir()}
        self._folder_keys = names - set(GROUPS)
        self._aliases: dict[tuple[str, tuple[str, ...]], str] = {}
        self._filter_sets: dict[tuple[str, ...], Config] = {}
        self._has_warned = False

    def hydra_config(self, overrides: Sequence[str]) -> DictConfig:
        return hydra.compose("config", [*self._search, *overrides], return_hydra_config=True)

    def _warn_of_sample_time(self) -> None:
        if not self._has_warned:
            log.warning(
                "The Q in a plant file is for one sample of that file's dt, and plant.dt does not "
                "rescale it. Give plant.Q too."
            )
        self._has_warned = True

    def plain(self, settings: Sequence[Setting]) -> Config:
        """Return the config as it was typed, with no filters filled in."""
        typed = {setting.key: setting.value for setting in settings}
        picks = _DEFAULTS | {key: value for key, value in typed.items() if key in GROUPS}
        texts = {group: self._pick(group, choice) for group, choice in picks.items()}
        if (file := typed.get("plant_file")) is not None:
            if "plant" in typed:
                raise InputError("plant_file takes the place of plant. Give only one of them.")
            if "plant.dt" in typed and "plant.Q" not in typed:
                self._warn_of_sample_time()
            texts["plant"] = f"plant={self._store('plant', str(file), _fitted(Path(str(file))))}"
        rest = [
            setting.text for setting in settings if setting.key not in (*GROUPS, *self._folder_keys)
        ]
        config: Any = hydra.compose("config", [*self._search, *texts.values(), *rest])
        config = OmegaConf.to_container(config, resolve=True)
        config |= {key: value for key, value in typed.items() if key in self._folder_keys}
        if "data" in typed and "plant" not in typed and file is None:
            config["plant_optional"] = True  # predictors can do with the log's columns
            if "columns.y" in typed:
                config["plant"]["filters"] = _PREDICTORS
        is_changed = any(key.startswith("scenario.") for key in typed)
        if is_changed and "scenario.name" not in typed and picks["scenario"] != "nominal":
            config["scenario"]["name"] = f"{config['scenario'].get('name')}{CHANGED}"
        path = self._choices["plant"].get(picks["plant"])
        if path and file is None and not path.is_relative_to(CONF):
            config["plant_name"] = picks["plant"]
        return usercode.locate(config, [Path()])

    def compose(self, settings: Sequence[Setting]) -> tuple[Config, list[str]]:
        """Return a job's config, and the filters that have options but are not to run."""
        config = self.plain(settings)
        suited = config["plant"].pop("filters", _USUAL_FILTERS)
        given = filter_options(config)
        chosen = {name: options for name, options in given.items() if "_target_" in options}
        if not chosen:
            defaults = self._filter_set(tuple([suited] if isinstance(suited, str) else suited))
            chosen = {name: node | given.get(name, {}) for name, node in defaults.items()}
        return config | {"filter": chosen}, [name for name in given if name not in chosen]

    def _filter_set(self, names: tuple[str, ...]) -> Config:
        if names not in self._filter_sets:
            self._filter_sets[names] = self.plain([Setting("filter", list(names), "")])["filter"]
        return self._filter_sets[names]

    def _pick(self, group: str, choice: Any) -> str:
        is_list = group == "filter" and isinstance(choice, list)
        if not (names := tuple(map(str, choice)) if is_list else (str(choice),)):
            raise InputError("There are no filters to run.")
        if (group, names) not in self._aliases:
            self._aliases[group, names] = self._alias(group, names)
        return f"{group}={self._aliases[group, names]}"

    def _alias(self, group: str, names: tuple[str, ...]) -> str:
        if group == "filter":
            # Joined here, since Hydra would merge two filters of one name into one.
            node = own_configs.side_by_side({name: self._node(group, name) for name in names})
            return self._store(group, repr(names), node)
        (name,) = names
        if (path := self._choices[group].get(name)) and path.is_relative_to(CONF):
            return name
        return self._store(group, name, self._node(group, name))

    def _node(self, group: str, name: str) -> Config:
        if group != "scenario" and usercode.is_file_target(name):
            return _direct(group, name)
        if (path := self._choices[group].get(name)) is None:
            raise unknown_name(group, name, self._choices[group])
        if name in catalogue.choices(group) and not path.is_relative_to(CONF):
            log.info("%s=%s is your %s, not the built-in one.", group, name, path)
        if group == "filter":
            return own_configs.filters(path, self._choices[group])
        return own_configs.plant(path) if group == "plant" else own_configs.scenario(path)

    @staticmethod
    def _store(group: str, name: str, node: Config) -> str:
        alias = f"own_{hashlib.sha256(name.encode()).hexdigest()[:12]}"
        ConfigStore.instance().store(alias, node, group)
        return alias


def filter_options(config: Config) -> Config:
    given = config.get("filter") or {}
    for name, options in given.items():
        if not isinstance(options, dict):
            raise InputError(f"A filter's options are filter.NAME.OPTION, not filter.{name}.")
    return given


def _direct(group: str, target: str) -> Config:
    node = usercode.locate({"_target_": target}, [Path()])
    return {snake_case(target.rpartition(":")[2]): node} if group == "filter" else node


def _fitted(path: Path) -> Config:
    """Read a plant file as data, in which Hydra must find nothing to resolve or to load."""
    from filterbench.bench.jobs.fitting import plant_config

    node = usercode.as_file_targets(lambda: plant_config(path))
    if "defaults" in node or ".py" in str(node.get("filters")):
        raise InputError(f"plant_file={path} may hold neither `defaults` nor a filter's file.")
    return _literal(node)


def _literal(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _literal(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_literal(item) for item in node]
    return escaped(node) if isinstance(node, str) else node
