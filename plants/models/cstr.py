"""A cooled stirred tank with one exothermic reaction."""

import torch
from torch import Tensor

from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.numerics.channels import Channels
from filterbench.plants.signals import RandomSteps
from filterbench.plants.variables import Input, State


class Cstr(ContinuousPlant):
    """Case A of Dev, Bhartiya and Patwardhan, after Marlin (1995). Time is in minutes.

    Only the temperature is measured. Noise enters through the feed concentration and the
    coolant's inlet temperature.
    """

    states = (State("CA", unit="kmol/m³"), State("T", unit="K"))
    inputs = (Input("F", unit="m³/min"), Input("Fc", unit="m³/min"))
    outputs = ("T",)
    disturbances = ("CA0", "Tcin")
    units = {"time": "min"}

    V = 1.0  # m³
    k0 = 1e10  # 1/min
    E_over_R = 8330.1  # K
    reaction_heat = 130e6  # cal/kmol
    rho_cp = 1e6  # cal/(m³ K), of contents and coolant alike
    a = 1.678e6  # cal/(min K)
    b = 0.5
    T0 = 323.0  # K
    CA0 = 2.0  # kmol/m³. The paper prints 0.2, which misses its own operating point.
    Tcin = 365.0  # K

    x0 = (0.26, 393.95)
    P0 = ((6.278e-5, -0.0133), (-0.0133, 2.972))
    Q = (0.0025, 0.0225)
    R = 0.0225
    lower = 0.0
    uncertain = ("k0", "a")

    dt = 0.1
    excitation = RandomSteps(low=(0.8, 10.0), high=(1.2, 20.0))
    steps = 1000
    runs = 100
    measured_at_start = False

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        ca, temp = x
        feed, coolant = u
        ca_in, coolant_temp = self.CA0 + w[0], self.Tcin + w[1]

        dilution = feed / self.V
        film = self.a * coolant**self.b
        cooling = film * coolant / (coolant + film / (2 * self.rho_cp)) / (self.V * self.rho_cp)
        rate = self.k0 * torch.exp(-self.E_over_R / temp) * ca
        heating = self.reaction_heat / self.rho_cp * rate
        return (
            dilution * (ca_in - ca) - rate,
            dilution * (self.T0 - temp) + heating - cooling * (temp - coolant_temp),
        )
