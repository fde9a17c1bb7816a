"""A lithium cell as an equivalent circuit with one RC pair."""

from torch import Tensor

from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.lookup import Lookup
from filterbench.plants.numerics.channels import Channels
from filterbench.plants.signals import RandomSteps
from filterbench.plants.variables import Input, Output, State

_SECONDS_IN_AN_HOUR = 3600


class Battery(ContinuousPlant):
    """The current is positive on discharge, and the voltage answers to it at once.

    The values are plausible, and are not those of any real cell.
    """

    states = ("soc", State("v_rc", unit="V"))
    inputs = (Input("current", unit="A"),)
    outputs = (Output("voltage", unit="V"),)
    units = {"time": "s"}

    capacity = 2.4  # Ah
    r0, r1 = 0.035, 0.02  # ohm, in series and in the RC pair
    tau = 40.0  # s, of the RC pair
    ocv = Lookup(
        [0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1], [3.0, 3.33, 3.46, 3.56, 3.66, 3.81, 3.98, 4.19]
    )
    uncertain = ("capacity", "r0", "r1")

    x0, P0 = (0.75, 0.0), (2.5e-3, 1e-4)
    Q, R = (1e-8, 1e-6), 1e-4
    lower, upper = (0.0, None), (1.0, None)

    dt, substeps, steps = 2.0, 1, 1000
    excitation = RandomSteps(low=(-1.0,), high=(5.0,), hold=15)

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        v_rc, current = x[1], u[0]
        soc_rate = -current / (_SECONDS_IN_AN_HOUR * self.capacity)
        return soc_rate, (self.r1 * current - v_rc) / self.tau

    def measure(self, x: Tensor, u: Tensor) -> Channels:  # type: ignore[override]
        soc, v_rc = x
        return (self.ocv(soc) - v_rc - self.r0 * u[0],)
