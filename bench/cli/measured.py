"""The log that a config names, and the plant and filters that go with it."""

from filterbench.bench import logs
from filterbench.bench.cli import build
from filterbench.bench.cli.composer import Config
from filterbench.bench.core.record import Record
from filterbench.bench.jobs.warming import warm
from filterbench.filters.filter import Filter
from filterbench.plants.errors import InputError
from filterbench.plants.models.logged import Logged
from filterbench.plants.plant import Plant


def read(config: Config, plant: Plant) -> Record:
    return logs.read_log(_path(config), plant, **config["columns"], **config["log"])


def prepare(config: Config) -> tuple[Plant, dict[str, Filter], Record]:
    """Return a log's plant, filters and record. For predictors, its columns make the plant."""
    filters = build.filters(config)
    if not config.get("plant_optional") or any(each.needs_physics for each in filters.values()):
        plant = build.plant(config)
        record = read(config, plant)
    else:
        log = logs.read_named(_path(config), None, config["columns"], config["log"])
        settings = {key: value for key, value in config["plant"].items() if key != "_target_"}
        if (time := log.record.time) is not None and (is_later := time.diff() > 0).any():
            settings.setdefault("dt", float(time.diff()[is_later].median()))
        plant, record = Logged(inputs=log.inputs, outputs=log.outputs, **settings), log.record
    return plant, _warmed(config, plant, filters), record


def _warmed(config: Config, plant: Plant, filters: dict[str, Filter]) -> dict[str, Filter]:
    given = {key: value for key, value in config["warm"].items() if value is not None}
    if not given:
        return filters
    path = given.pop("data", config["data"])
    record = read(config | {"data": path, "columns": config["columns"] | given}, plant)
    return {name: warm(plant, each, record, seed=config["seed"]) for name, each in filters.items()}


def _path(config: Config) -> str:
    if config["data"] is None:
        raise InputError("This command needs a log: data=FILE.")
    return str(config["data"])
