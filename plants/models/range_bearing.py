"""A target in a plane, tracked by its range and bearing."""

import torch
from torch import Tensor

from filterbench.plants.numerics.channels import Channels
from filterbench.plants.plant import Plant
from filterbench.plants.variables import Output


class RangeBearing(Plant):
    """The target drifts at a nearly constant velocity, and in most runs its bearing crosses ±π."""

    states = ("px", "py", "vx", "vy")
    outputs = ("range", Output("bearing", unit="rad", angle=True))
    disturbances = ("ax", "ay")

    x0, P0 = (-100.0, 40.0, 0.0, -2.0), (400.0, 400.0, 1.0, 1.0)
    Q, R = 0.01, (0.25, 1e-4)

    steps = 50

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        px, py, vx, vy = x
        ax, ay = w
        return px + vx + ax / 2, py + vy + ay / 2, vx + ax, vy + ay

    def measure(self, x: Tensor) -> Channels:
        return torch.hypot(x[0], x[1]), torch.atan2(x[1], x[0])
