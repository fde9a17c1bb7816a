"""Every built-in plant and filter, as its YAML builds it."""

import yaml

from filterbench.bench.cli import build
from filterbench.bench.cli.catalogue import choices

PLANTS, FILTERS = choices("plant"), choices("filter")


def plant(name):
    config = yaml.safe_load(PLANTS[name].read_text())
    config.pop("filters")
    return build.plant({"plant": config})


def method(name):
    return build.filters({"filter": yaml.safe_load(FILTERS[name].read_text())})[name]
