"""What is true: the Plant contract, input signals and the built-in plants."""

from filterbench.plants.batch_reactor_2 import BatchReactor2
from filterbench.plants.batch_reactor_3 import BatchReactor3
from filterbench.plants.battery import Battery
from filterbench.plants.cascaded_tanks import CascadedTanks
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.cstr import Cstr
from filterbench.plants.errors import InputError
from filterbench.plants.growth import Growth
from filterbench.plants.heated_tank import HeatedTank
from filterbench.plants.linear import Linear
from filterbench.plants.logged import Logged
from filterbench.plants.lookup import Lookup
from filterbench.plants.lorenz63 import Lorenz63
from filterbench.plants.lorenz96 import Lorenz96
from filterbench.plants.lorenz_taylor import LorenzTaylor
from filterbench.plants.motor_pump import MotorPump
from filterbench.plants.plant import Plant
from filterbench.plants.range_bearing import RangeBearing
from filterbench.plants.signals import (
    Handover,
    Levels,
    Pulse,
    Ramps,
    RandomSteps,
    Signal,
    Sine,
    Sum,
)
from filterbench.plants.steam.generator import SteamGenerator
from filterbench.plants.surge_tank import SurgeTank
from filterbench.plants.tanks import CustomTank, SingleTank, SplitTank
from filterbench.plants.tclab import Tclab
from filterbench.plants.three_tank import ThreeTank
from filterbench.plants.williams_otto import WilliamsOtto

__all__ = [
    "BatchReactor2",
    "BatchReactor3",
    "Battery",
    "CascadedTanks",
    "ContinuousPlant",
    "Cstr",
    "CustomTank",
    "Growth",
    "Handover",
    "HeatedTank",
    "InputError",
    "Levels",
    "Linear",
    "Logged",
    "Lookup",
    "Lorenz63",
    "Lorenz96",
    "LorenzTaylor",
    "MotorPump",
    "Plant",
    "Pulse",
    "Ramps",
    "RandomSteps",
    "RangeBearing",
    "Signal",
    "Sine",
    "SingleTank",
    "SplitTank",
    "SteamGenerator",
    "Sum",
    "SurgeTank",
    "Tclab",
    "ThreeTank",
    "WilliamsOtto",
]
