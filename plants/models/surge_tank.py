"""A surge tank whose feed is upset, or trips, at random."""

import torch
from torch import Tensor

from filterbench.plants.numerics.channels import Channels
from filterbench.plants.plant import Plant
from filterbench.plants.variables import State


class SurgeTank(Plant):
    """Only the level is measured, and the feed must be inferred from it. Time is in minutes.

    The feed wanders a little, and in mode 1 returns to its usual rate. In mode 2 it is upset, and
    wanders `upset` times as much. In mode 3 its pump has tripped, and it dies away. The values are
    plausible, and are not those of any real tank.
    """

    states = (State("level", unit="m"), State("feed", unit="m³/min"))
    outputs = ("level",)
    disturbances = ("feed",)
    modes = (1, 2, 3)
    units = {"time": "min"}

    area = 4.0  # m²
    outlet = 0.5  # m³/min at a level of 1 m
    usual_feed = 1.0  # m³/min
    recovery, run_down = 0.2, 0.6  # the share of the way that the feed goes in a step
    upset = 20.0

    transitions = ((0.96, 0.03, 0.01), (0.1, 0.9, 0.0), (0.2, 0.0, 0.8))
    mode0 = 1
    x0 = (4.0, 1.0)
    P0 = (0.04, 1e-3)
    Q = 1e-4
    R = 4e-4
    uncertain = ("outlet",)
    of_interest = ("feed",)

    steps = 200

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        level, feed = x
        outflow = self.outlet * level.clamp(min=1e-6).sqrt()
        running = feed + self.recovery * (self.usual_feed - feed)
        wander = torch.where(self.mode == 2, self.upset * w[0], w[0])
        return (
            level + self.dt * (feed - outflow) / self.area,
            torch.where(self.mode == 3, (1 - self.run_down) * feed, running) + wander,
        )
