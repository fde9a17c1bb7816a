"""The Cascaded Tanks rig: a pump fills one tank, which drains or overflows into another."""

import torch
from torch import Tensor

from filterbench.plants.numerics.channels import Channels
from filterbench.plants.plant import Plant
from filterbench.plants.signals import RandomSteps
from filterbench.plants.variables import Input, Output, State


class CascadedTanks(Plant):
    """The benchmark of Schoukens, Mattsson, Wigren and Noël. Signals are in volts.

    The defaults were fitted to the benchmark's estimation record.
    """

    states = (State("upper_level", unit="V"), State("lower_level", unit="V"))
    inputs = (Input("pump", unit="V"),)
    outputs = (Output("level", unit="V"),)
    units = {"time": "s"}

    k1, k2, k3, k4 = 0.03768, 0.055651, 0.053281, 0.035125
    k5 = 1.3433  # the lower level's rise for each volt that the upper tank spills
    c = -1.895  # the sensor's offset
    brim = 10.0

    x0 = (6.0622, 7.1799)
    P0 = (1.0, 0.1)
    Q = (0.0173, 0.000839)
    R = 9.84e-5
    uncertain = ("k1", "k2", "k3", "k4", "k5", "c")

    dt = 4.0
    excitation = RandomSteps(low=(1.5,), high=(4.0,))
    steps = 1023
    burn_in = 2

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        top, bottom = x
        h = self.dt / 4
        for _ in range(4):  # Euler steps, as the parameters were fitted
            drain_top, drain_bottom = _root(top), _root(bottom)
            top = top + h * (self.k4 * u[0] - self.k1 * drain_top)
            bottom = bottom + h * (self.k2 * drain_top - self.k3 * drain_bottom)
            bottom = bottom + self.k5 * torch.relu(top - self.brim)
            top, bottom = top.clamp(max=self.brim), bottom.clamp(max=self.brim - self.c)
        return top, bottom

    def measure(self, x: Tensor) -> Channels:
        return (x[1] + self.c,)


def _root(level: Tensor) -> Tensor:
    """Return sqrt(max(level, 0)), with a derivative of 0 rather than NaN in an empty tank."""
    return level.clamp(min=torch.finfo(level.dtype).tiny).sqrt()
