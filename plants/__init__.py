"""What is true: the Plant contract, input signals and the built-in plants."""

from filterbench.plants.cascaded_tanks import CascadedTanks
from filterbench.plants.cstr import Cstr
from filterbench.plants.errors import InputError
from filterbench.plants.linear import Linear
from filterbench.plants.plant import ContinuousPlant, Plant
from filterbench.plants.signals import Levels, RandomSteps, Signal, Sine
from filterbench.plants.tclab import Tclab
from filterbench.plants.williams_otto import WilliamsOtto

__all__ = [
    "CascadedTanks",
    "ContinuousPlant",
    "Cstr",
    "InputError",
    "Levels",
    "Linear",
    "Plant",
    "RandomSteps",
    "Signal",
    "Sine",
    "Tclab",
    "WilliamsOtto",
]
