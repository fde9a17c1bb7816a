"""Lorenz's ring of sites, a caricature of weather along a circle of latitude."""

import torch
from torch import Tensor

from filterbench.plants import checks
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.variables import State


class Lorenz96(ContinuousPlant):
    """This plant has the settings of Sakov and Oke (2008), and no process noise."""

    size = 40
    forcing = 8.0

    x0 = None
    P0 = 0.001
    Q = 0.0
    R = 1.0
    uncertain = ("forcing",)

    dt = 0.05
    substeps = 1
    steps = 1000
    runs = 16
    burn_in = 401  # up to time 20
    measured_at_start = False

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Tensor:
        return (x.roll(-1, 0) - x.roll(2, 0)) * x.roll(1, 0) - x + self.forcing

    def _prepare(self) -> None:
        size = checks.as_count("plant.size", self.size, 4)
        sites = range(1, size + 1)
        self.states = self.outputs = tuple(State(f"x{i}", position=i, period=size) for i in sites)
        if self.x0 is None:
            self.x0 = torch.eye(1, size)[0]
        super()._prepare()
