"""The DC motor and centrifugal pump of Parlos, Menon and Atiya (2002). The parameters are ours."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.models.derived import DerivingPlant
from filterbench.plants.models.motor_pump_model import Motor, MotorPumpModel
from filterbench.plants.numerics.channels import Channels, stack
from filterbench.plants.numerics.roots import newton
from filterbench.plants.plant import Plant
from filterbench.plants.signals import Handover, Moment, Ramps, Signal, Sine

_VALVE_RESISTANCE = 100 / 9  # h_rr at an opening of 1
_MISMATCHED = ("L", "R0", "alpha", "Kv", "theta", "c0", "c1")


class MotorPump(Motor, DerivingPlant, ContinuousPlant):
    """A valve sets the load. Filters do not see it, and estimate the resistance and the flux."""

    states = ("current", "speed", "flow")
    inputs = ("valve",)

    psi = 0.65
    h2 = 0.369
    h_nn = 1e-6

    Q = (0.02**2, 0.05**2, 1e-4**2)
    substeps = 5
    excitation: Signal = Handover(
        Sine(offset=(0.9,), amplitude=(0.25,), period=(12.5,)),
        Ramps(times=(50, 65, 90, 100), levels=((0.9,), (1.2,), (0.65,), (0.9,))),
        at=50,
    )

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        current, speed, flow = x
        load = self.h2 * flow * speed
        return (
            *self.motor_rates(current, speed, self.resistance(current), self.psi, load),
            self.h_nn * speed**2 - _VALVE_RESISTANCE * (flow / u[0]) ** 2,
        )

    def quantities(self, x: Tensor) -> dict[str, Tensor]:
        current, speed, flow = x
        flux = torch.zeros_like(current) + self.psi
        return {
            "current": current,
            "resistance": self.resistance(current),
            "speed": speed,
            "flow": flow,
            "flux": flux,
            "resistance_assumed": MotorPumpModel.R0 + MotorPumpModel.alpha * current**2,
            "flux_assumed": flux * self.Kv / MotorPumpModel.Kv,  # the same back EMF
        }

    def steady_state(self, valve: Tensor) -> Tensor:
        """Return the state `(3, points)` at each opening `(points,)`."""
        guess = torch.outer(valve.new_tensor([16, 310, 0.08]), torch.ones_like(valve))
        return newton(
            self.name, lambda x: stack(self.derivative(x, valve[None], x[:0]), x[0]), guess
        )

    def derive(self) -> dict[str, Any]:
        start = self.steady_state(torch.tensor([0.9], dtype=torch.float64))[:, 0]
        return {"x0": start, "R": self.sensor_variances()}

    def assumed_model(self) -> Plant:
        shared = {name: getattr(self, name) for name in ("V", "snr", "dt", "steps", "burn_in")}
        return MotorPumpModel(**shared, **self.given("R"))

    def training_plant(self, runs: int) -> Plant:
        """Return a plant with the assumed constants, five fluxes, and loads unlike the test's."""
        constants = {name: getattr(MotorPumpModel, name) for name in _MISMATCHED}
        shared = {name: getattr(self, name) for name in ("V", "dt", "Q", "R")}
        plant = _TrainingPump(**constants, **shared, h2=MotorPumpModel.k)
        record = torch.arange(runs, dtype=torch.float64) % 10
        plant = plant.vary(psi=0.6 + 0.02 * (record % 5))
        return plant.vary(x0=plant.steady_state(_training_valve(record, 0.0)).T)


@dataclass(frozen=True)
class _TrainingLoads(Signal):
    def emit(self, memory: None, now: Moment) -> tuple[None, Tensor]:
        record = torch.arange(now.x.shape[-1]).to(now.x) % 10
        return None, _training_valve(record, now.time)[None]


def _training_valve(record: Tensor, time: float) -> Tensor:
    """Return the valve's position: sines in records 0 to 4, and up and down in 50 s in 5 to 9."""
    sine = 0.9 + 0.3 * torch.sin(2 * math.pi * time / (8 + 3 * record))
    peak, time = 5 + 3 * record, time % 50
    ramp = 0.6 + 0.6 * torch.minimum(time / peak, (50 - time) / (50 - peak))
    return torch.where(record < 5, sine, ramp)


class _TrainingPump(MotorPump):
    """The flow follows the speed at once, since the assumed model has no lag in it either."""

    excitation = _TrainingLoads()
    steps = 999
    substeps = 2

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        settled = self._settle(x, u)
        return *super().derivative(settled, u, w)[:2], settled[2] - x[2]

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Tensor:
        return self._settle(super().step(x, u, w), u)

    def _settle(self, x: Tensor, u: Tensor) -> Tensor:
        return stack((x[0], x[1], (self.h_nn / _VALVE_RESISTANCE) ** 0.5 * u[0] * x[1]), x[0])
