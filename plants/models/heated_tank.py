"""A heated tank whose pumps switch on its level, with hysteresis."""

import torch
from torch import Tensor

from filterbench.plants.numerics.channels import Channels
from filterbench.plants.plant import Plant
from filterbench.plants.variables import State


class HeatedTank(Plant):
    """The system of Cadini, Avram and Zio. Time is in hours.

    Mode 1 is below `low` and fills; 4 is above `high` and drains. Between them, 2 fills and drains
    on the way up, and 3 only drains on the way down.
    """

    states = (State("level", unit="m"), State("temperature", unit="°C"))
    outputs = ("level", "temperature")
    disturbances = ("inflow", "outflow", "level", "temperature")
    modes = (1, 2, 3, 4)
    units = {"time": "h"}

    Q1, Q2, Q3 = 1.0, 4.0, 4.5  # m/h; unit 2 drains
    low, high = 4.0, 10.0  # m
    inlet_temperature = 15.0  # °C
    heating = 23.88915  # m °C/h

    x0 = (6.0, 10.0)
    mode0 = 2
    P0 = 0.0
    Q = (2 * 0.0025, 0.0025, 0.02, 0.01)  # units 1 and 3 switch together, so their noises add
    R = (0.16, 0.05)
    uncertain = ("heating",)

    dt = 0.5
    steps = 80
    runs = 300
    measured_at_start = False

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        level, temperature = x
        inflow = torch.where(self.mode <= 2, self.Q1 + self.Q3 + w[0], 0)
        outflow = torch.where(self.mode >= 2, self.Q2 + w[1], 0)
        heat = inflow * (self.inlet_temperature - temperature) + self.heating
        return (
            level + self.dt * (inflow - outflow) + w[2],
            temperature + self.dt * heat / level + w[3],
        )

    def switch(self, x: Tensor) -> Tensor:
        between = self.mode.clamp(2, 3)
        return torch.where(x[0] < self.low, 1, torch.where(x[0] > self.high, 4, between))
