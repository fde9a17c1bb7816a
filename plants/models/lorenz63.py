"""Lorenz's three-state convection model."""

from torch import Tensor

from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.numerics.channels import Channels


class Lorenz63(ContinuousPlant):
    """This plant has the settings of Sakov, Oliver and Bertino (2012), and no process noise."""

    states = outputs = ("x", "y", "z")

    sigma, rho, beta = 10.0, 28.0, 8 / 3

    x0 = (1.509, -1.531, 25.46)
    P0 = R = 2.0
    Q = 0.0
    uncertain = ("rho",)

    dt = 0.25
    substeps = 25
    steps = 1000
    runs = 32
    burn_in = 65  # up to time 16
    measured_at_start = False

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        a, b, c = x
        return self.sigma * (b - a), a * (self.rho - c) - b, a * b - self.beta * c
