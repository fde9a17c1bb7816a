"""The Williams-Otto reactor: A + B -> C, B + C -> P + E, C + P -> G."""

import torch
from torch import Tensor

from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.numerics.channels import Channels
from filterbench.plants.signals import RandomSteps
from filterbench.plants.variables import Input


class WilliamsOtto(ContinuousPlant):
    """Case B of Dev, Bhartiya and Patwardhan. States are mass fractions; time is in seconds.

    The fractions' sum decays to 1 whatever the noise does, so a filter's covariance
    becomes singular.
    """

    states = ("A", "B", "C", "E", "G", "P")
    inputs = (Input("FB", unit="kg/s"), Input("TR", unit="°C"))
    outputs = ("B", "C", "E", "P")
    disturbances = ("FA", "FB", "TR")
    units = {"time": "s"}

    A1, A2, A3 = 1.6599e6, 7.2117e8, 2.6745e12  # 1/s
    B1, B2, B3 = 6666.7, 8333.3, 11111.0  # K
    W = 2105.2  # kg
    FA = 1.827  # kg/s

    x0 = (0.08739291, 0.38991920, 0.01529719, 0.29051943, 0.10741731, 0.10945394)
    P0 = 1e-6
    Q = (0.0183**2, 0.0479**2, 0.897**2)
    R = (0.0078**2, 0.0003**2, 0.0058**2, 0.0022**2)
    lower = 0.0
    uncertain = ("FA",)

    dt = 30.0
    excitation = RandomSteps(low=(3.8, 80.0), high=(5.8, 100.0))
    steps = 500
    runs = 100
    measured_at_start = False

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        a, b, c, e, g, p = x
        feed_a, feed_b = (self.FA + w[0]) / self.W, (u[0] + w[1]) / self.W
        kelvin = u[1] + w[2] + 273.15

        dilution = feed_a + feed_b
        r1 = self.A1 * torch.exp(-self.B1 / kelvin) * a * b
        r2 = self.A2 * torch.exp(-self.B2 / kelvin) * b * c
        r3 = self.A3 * torch.exp(-self.B3 / kelvin) * c * p
        return (
            feed_a - dilution * a - r1,
            feed_b - dilution * b - r1 - r2,
            2 * (r1 - r2) - r3 - dilution * c,
            2 * r2 - dilution * e,
            1.5 * r3 - dilution * g,
            r2 - 0.5 * r3 - dilution * p,
        )
