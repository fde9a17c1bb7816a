"""What is true: the Plant contract, input signals and the built-in plants."""

from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.errors import InputError
from filterbench.plants.lookup import Lookup
from filterbench.plants.models.batch_reactor_2 import BatchReactor2
from filterbench.plants.models.batch_reactor_3 import BatchReactor3
from filterbench.plants.models.battery import Battery
from filterbench.plants.models.cascaded_tanks import CascadedTanks
from filterbench.plants.models.cstr import Cstr
from filterbench.plants.models.distillation_column import DistillationColumn
from filterbench.plants.models.growth import Growth
from filterbench.plants.models.heated_tank import HeatedTank
from filterbench.plants.models.linear import Linear
from filterbench.plants.models.logged import Logged
from filterbench.plants.models.lorenz63 import Lorenz63
from filterbench.plants.models.lorenz96 import Lorenz96
from filterbench.plants.models.lorenz_taylor import LorenzTaylor
from filterbench.plants.models.motor_pump import MotorPump
from filterbench.plants.models.range_bearing import RangeBearing
from filterbench.plants.models.steam.generator import SteamGenerator
from filterbench.plants.models.surge_tank import SurgeTank
from filterbench.plants.models.tanks import CustomTank, SingleTank, SplitTank
from filterbench.plants.models.tclab import Tclab
from filterbench.plants.models.three_tank import ThreeTank
from filterbench.plants.models.williams_otto import WilliamsOtto
from filterbench.plants.plant import Plant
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
from filterbench.plants.variables import Input, Output, State

__all__ = [
    "BatchReactor2",
    "BatchReactor3",
    "Battery",
    "CascadedTanks",
    "ContinuousPlant",
    "Cstr",
    "CustomTank",
    "DistillationColumn",
    "Growth",
    "Handover",
    "HeatedTank",
    "Input",
    "InputError",
    "Levels",
    "Linear",
    "Logged",
    "Lookup",
    "Lorenz63",
    "Lorenz96",
    "LorenzTaylor",
    "MotorPump",
    "Output",
    "Plant",
    "Pulse",
    "Ramps",
    "RandomSteps",
    "RangeBearing",
    "Signal",
    "Sine",
    "SingleTank",
    "SplitTank",
    "State",
    "SteamGenerator",
    "Sum",
    "SurgeTank",
    "Tclab",
    "ThreeTank",
    "WilliamsOtto",
]
