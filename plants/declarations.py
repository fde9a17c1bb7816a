"""The earlier home of what `legacy` now holds."""

from filterbench.plants.legacy import *  # noqa: F403
from filterbench.plants.legacy.bytecode import own_methods as own_methods
from filterbench.plants.sensors import Limits as Limits
