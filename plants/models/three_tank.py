"""Three tanks in a row, joined at the bottom and again at a height that the water may reach."""

import math

import torch
from torch import Tensor

from filterbench.plants import checks
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.numerics.channels import Channels
from filterbench.plants.plant import Plant
from filterbench.plants.signals import Levels, RandomSteps
from filterbench.plants.variables import Input, State

_ROOT_2G = math.sqrt(2 * 9.81)


class ThreeTank(ContinuousPlant):
    """The rig of Vellayikot and Vaidyan (2015). Tank 3 is in the middle, and is measured.

    The noise levels and `depth` are not in the paper: we chose them to match its tables. The mode
    is 5 + 3 z1 + z2, where z is the direction of the upper flow from tank 1 or 2 to tank 3.
    """

    states = (State("h1", unit="m"), State("h2", unit="m"), State("h3", unit="m"))
    inputs = (Input("Fin1", unit="m³/s"), Input("Fin2", unit="m³/s"))
    outputs = ("h3",)
    modes = tuple(range(1, 10))
    units = {"time": "s"}

    area = math.pi * 0.075**2  # m²
    k1, k2 = 2.6363e-5, 2.4891e-5  # m², the lower pipes
    k3, k4 = 3.7984e-5, 3.4316e-5  # the upper pipes
    k5, k6, k7 = 0.0, 2.2538e-5, 0.0  # the drains of tanks 1, 3 and 2
    h0 = 0.3  # m, the height of the upper pipes
    depth = 0.05  # m, of the drains below the tanks
    e_A, e_k = 1.0, 1.0  # factors on the area, and on all the valves
    smoothing = 1e-3  # m. The bare root is infinitely steep at equal levels.

    x0 = true_x0 = (0.0, 0.0, 0.0)
    mode0 = 5
    P0 = 1e-6
    Q = 3e-4**2
    R = 7e-4**2
    lower, upper = 0.0, 0.55
    uncertain = ("e_k",)

    substeps = 1
    excitation = Levels(
        [
            (1.7901e-5, 1.76062e-5),
            (3.60528e-5, 1.76062e-5),
            (3.60528e-5, 2.75055e-5),
            (1.7901e-5, 2.75055e-5),
            (1.7901e-5, 1.76062e-5),
        ],
        hold=3000,
    )
    steps = 15000
    runs = 32
    measured_at_start = False

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        h1, h2, h3 = x
        over1, over2, over3 = self._above_the_pipes(x)
        from1 = self.k1 * self._root(h1 - h3) + self.k3 * self._root(over1 - over3)
        from2 = self.k2 * self._root(h2 - h3) + self.k4 * self._root(over2 - over3)
        drain1, drain2, drain3 = (self._root(level + self.depth) for level in (h1, h2, h3))
        valves, area = self.e_k * _ROOT_2G, self.e_A * self.area
        return (
            (u[0] - valves * (from1 + self.k5 * drain1)) / area,
            (u[1] - valves * (from2 + self.k7 * drain2)) / area,
            valves * (from1 + from2 - self.k6 * drain3) / area,
        )

    def switch(self, x: Tensor) -> Tensor:
        over1, over2, over3 = self._above_the_pipes(x)
        return 5 + 3 * (over1 - over3).sign() + (over2 - over3).sign()

    def training_plant(self, runs: int) -> Plant:
        return self.replace(excitation=RandomSteps((1.5e-5, 1.5e-5), (4.5e-5, 3.5e-5), hold=1250))

    def _prepare(self) -> None:
        super()._prepare()
        # As tensors they are arguments of a compiled step, so all the mismatch cases share one.
        self._convert("e_A", checks.as_array, ())
        self._convert("e_k", checks.as_array, ())

    def _above_the_pipes(self, x: Tensor) -> list[Tensor]:
        return [torch.relu(level - self.h0) for level in x]

    def _root(self, head: Tensor) -> Tensor:
        """Return sign(head) sqrt|head|, rounded off near zero."""
        return head * (head * head + self.smoothing**2).sqrt().rsqrt()
