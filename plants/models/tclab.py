"""The Temperature Control Lab: two heaters on one board, each with a lagging sensor."""

from torch import Tensor

from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.numerics.channels import Channels
from filterbench.plants.signals import RandomSteps
from filterbench.plants.variables import Input, State


class Tclab(ContinuousPlant):
    """The constants of Kantor's simulator. Real kits differ, so they are a start for `fit`."""

    states = tuple(State(name, unit="°C") for name in ("H1", "H2", "T1", "T2"))
    inputs = (Input("Q1", unit="%"), Input("Q2", unit="%"))
    outputs = ("T1", "T2")
    units = {"time": "s"}

    gain1, gain2 = 200 / 5720, 100 / 5720  # K/s for each percent of power
    cooling_time = 20.0  # s
    coupling_time = 100.0  # s
    sensor_time = 140.0  # s
    Ta = 21.0  # °C

    x0 = (21.0, 21.0, 21.0, 21.0)
    P0 = 1.0
    Q = (1e-2, 1e-2, 1e-4, 1e-4)
    R = 0.04**2
    uncertain = ("gain1", "gain2", "cooling_time", "coupling_time", "sensor_time", "Ta")

    substeps = 1
    excitation = RandomSteps(low=(0.0, 0.0), high=(100.0, 100.0), hold=200)
    steps = 1000

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        heater1, heater2, sensor1, sensor2 = x
        exchange = (heater1 - heater2) / self.coupling_time
        return (
            self.gain1 * u[0] + (self.Ta - heater1) / self.cooling_time - exchange,
            self.gain2 * u[1] + (self.Ta - heater2) / self.cooling_time + exchange,
            (heater1 - sensor1) / self.sensor_time,
            (heater2 - sensor2) / self.sensor_time,
        )
