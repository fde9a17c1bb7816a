"""Build the plant, scenario and filters that a config names."""

from filterbench.bench.cli.composer import Config
from filterbench.bench.core import builders
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.engine.checks import check_plant
from filterbench.filters.filter import Filter
from filterbench.plants.plant import Plant


def plant(config: Config) -> Plant:
    built = builders.instantiate("plant", config["plant"])
    check_plant(built)
    return built


def filters(config: Config) -> dict[str, Filter]:
    nodes = config["filter"].items()
    return {name: builders.instantiate(f"filter.{name}", node) for name, node in nodes}


def scenario(config: Config, plant: Plant) -> Scenario:
    settings = dict(config["scenario"])
    if config.get("plant_name") in settings.get("plants", ()):
        del settings["plants"]
    return builders.scenario(settings, plant)
