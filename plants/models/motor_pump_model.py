"""What filters are told about the motor-pump: equations 22 to 24 of Parlos, Menon and Atiya."""

from typing import Any

import torch
from torch import Tensor

from filterbench.plants.checks import as_covariance, as_number
from filterbench.plants.models.derived import DerivingPlant
from filterbench.plants.numerics.channels import Channels, stack
from filterbench.plants.numerics.integrators import rk4
from filterbench.plants.numerics.roots import jacobians
from filterbench.plants.plant import Plant
from filterbench.plants.variables import Output

_SPREADS = (2.115750, 5.748885, 0.01380718)  # of the noise-free outputs over the test
_DRIFTS = (0.02, 1e-3, 0.05, 0.015, 1e-5)  # the flow's is large: its law has the wrong trend


class Motor(Plant):
    """This base holds what the motor and its model share. Its constants are the true ones."""

    outputs = (
        Output("current", unit="A"),
        Output("speed", unit="rad/s"),
        Output("flow", unit="100 kg/s"),
    )
    of_interest = ("resistance", "flux")
    units = {"time": "s", "resistance": "ohm", "flux": "V s"}

    V, L, Kv = 220.0, 0.030, 1.0
    R0, alpha = 1.0, 1e-3
    theta, c0, c1 = 0.041, 0.3075, 0.00205
    snr = 3.0
    """Each output's variance over the test, divided by that of its sensor's noise."""
    uncertain = ("R0",)

    dt = 0.05
    steps = 1999
    runs = 200
    burn_in = 200

    def resistance(self, current: Tensor) -> Tensor:
        return self.R0 + self.alpha * current**2

    def motor_rates(
        self, current: Tensor, speed: Tensor, resistance: Tensor, flux: Tensor | float, load: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the rates of change of the current and the speed, under a torque `load`."""
        return (
            (self.V - resistance * current - self.Kv * flux * speed) / self.L,
            (flux * current - self.c0 - self.c1 * speed - load) / self.theta,
        )

    def sensor_variances(self) -> list[float]:
        return [spread**2 / as_number("plant.snr", self.snr, 0) for spread in _SPREADS]


class MotorPumpModel(Motor, DerivingPlant):
    """Its constants are a few per cent off, and it takes its load from the last measurements."""

    states = ("current", "resistance", "speed", "flow", "flux")
    inputs = ("speed", "flow")

    L, Kv = 0.033, 1.025
    R0, alpha = 0.98, 0.98e-3
    theta, c0, c1 = 0.040, 0.3, 0.002
    k, K_mM = 0.36, 2.7e-4

    x0 = (16.0, 1.25, 310.0, 0.084, 0.64)
    P0 = (9.0, 0.01, 100.0, 4e-4, 9e-4)

    def drivers(self, u: Tensor) -> Tensor:
        return self._load(u, self.x0[2], self.x0[3])[None]

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        current, resistance, speed, flow, flux = x
        load = self._load(u, speed, flow)

        def rates(state: Tensor) -> Channels:
            return self.motor_rates(state[0], state[1], resistance, flux, load)

        moved = rk4(rates, stack((current, speed), load), self.dt, substeps=2)
        return moved[0], self.resistance(current), moved[1], self.K_mM * speed, flux

    def derive(self) -> dict[str, Any]:
        """Return the derived settings. Q includes the flow sensor's noise, through the load."""
        noise = as_covariance("plant.R", self.given("R").get("R", self.sensor_variances()), 3)
        x = noise.new_tensor(MotorPumpModel.x0)[:, None]
        (jacobian,) = jacobians(lambda u: self.advance(x[:, None].expand(-1, 2, 1), u), x[2:4])
        drift = torch.diag(noise.new_tensor(_DRIFTS) ** 2)
        return {"R": noise, "Q": drift + noise[2, 2] * torch.outer(jacobian[:, 1], jacobian[:, 1])}

    def _load(self, u: Tensor, speed: Tensor | float, flow: Tensor | float) -> Tensor:
        """Return the torque, by equation 23. `speed` and `flow` stand in for lost measurements."""
        return self.k * u[0].where(u[0] == u[0], speed) * u[1].where(u[1] == u[1], flow)
