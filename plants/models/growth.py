"""The nonstationary growth model, whose sensor cannot tell the state's sign."""

import torch
from torch import Tensor

from filterbench.plants.numerics.channels import Channels
from filterbench.plants.plant import Plant


class Growth(Plant):
    """The growth model has the settings of Hartikainen, Solin and Särkkä's EKF/UKF manual."""

    states = ("x",)
    outputs = ("y",)

    decay, gain, forcing = 0.5, 25.0, 8.0

    x0 = true_x0 = 0.1
    P0 = Q = R = 1.0
    uncertain = ("gain",)

    steps = 500
    runs = 100
    measured_at_start = False

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        return self.decay * x[0] + self.gain * x[0] / (1 + x[0] ** 2) + self._push()

    def measure(self, x: Tensor) -> Channels:
        return x**2 / 20

    def drivers(self, u: Tensor) -> Tensor:
        return self._push().expand(1, u.shape[-1])

    def _push(self) -> Tensor:
        return self.forcing * torch.cos(1.2 * self.time)
