"""The single, split and custom tanks of Izzeldin (2009). The parameters are ours."""

import math
from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor

from filterbench.plants.checks import as_number
from filterbench.plants.context import during
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.models.derived import DerivingPlant, choose
from filterbench.plants.numerics.channels import Channels
from filterbench.plants.plant import Plant
from filterbench.plants.signals import Pulse, Sine, Sum

_SINE = Sine(offset=(0.0,), amplitude=(1.0,), period=(2 * math.pi,))
_FEEDS = {  # the signal, and the inflow at whose steady state the tanks start
    "pulse": (Pulse(low=(0.0,), high=(1.0,), period=100.0), 0.0),
    "sine": (_SINE, 0.0),
    "mixed": (Sum((Pulse(low=(1.5,), high=(2.5,), period=100.0), _SINE)), 1.5),
}
_EXPONENTS = {"linear": 1, "torricelli": 2}  # of the flow, in the head that drives it
_LEAST_NOISE = {"P0": 1e-2, "Q": 1e-6, "R": 1e-4}


class Tanks(DerivingPlant, ContinuousPlant):
    """Tanks that drain through equal valves. Levels may go negative, as they do in the report."""

    inputs = ("inflow",)
    outputs = ("level", "outflow")
    of_interest = outputs
    units = {"time": "s"}

    flow = "linear"
    feed = "mixed"
    resistance = 1.0
    area1 = 1.5
    uncertain = ("resistance",)

    dt = 0.5
    substeps = 5
    steps = 4999
    runs = 100
    burn_in = 2

    @abstractmethod
    def steady_levels(self, inflow: float) -> tuple[float, ...]: ...

    def measure(self, x: Tensor) -> Channels:
        return x[-1], self.discharge(x[-1])

    def discharge(self, head: Tensor) -> Tensor:
        if self.flow == "torricelli":
            # The floor keeps the slope finite in an empty tank.
            head = head * head.abs().clamp(min=1e-12).rsqrt()
        return head / self.resistance

    def head(self, discharge: float) -> float:
        return (self.resistance * discharge) ** choose("flow", self.flow, _EXPONENTS)

    def derive(self) -> dict[str, Any]:
        as_number("plant.resistance", self.resistance, 0)
        signal, inflow = choose("feed", self.feed, _FEEDS)
        return {"excitation": signal, "x0": self.steady_levels(inflow)}

    def assumed_model(self) -> Plant:
        """Return the tanks with a little noise, as a filter that assumes none heeds no sensor."""
        return self.replace(**{k: v for k, v in _LEAST_NOISE.items() if not getattr(self, k).any()})

    def training_plant(self, runs: int) -> Plant:
        return self.assumed_model().replace(steps=min(self.steps, 1000))

    def linear_form(self) -> tuple[Tensor, Tensor] | None:
        if self.flow != "linear":
            return None
        size = len(self.states)
        basis = torch.eye(size, dtype=self.x0.dtype, device=self.x0.device)[..., None]
        whole = during(self, input_pieces=())  # or a delayed input would leak into the matrix
        return whole.advance(basis, basis.new_zeros(1, 1)), self.observe(basis)


class SingleTank(Tanks):
    states = ("h1",)

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        return ((u[0] - self.discharge(x[0])) / self.area1,)

    def steady_levels(self, inflow: float) -> tuple[float, ...]:
        return (self.head(inflow),)


class SplitTank(Tanks):
    """Two tanks side by side, joined at the bottom."""

    states = ("h1", "h2")
    area2 = 1.5

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        h1, h2 = x
        across = self.discharge(h1 - h2)
        return (u[0] - across) / self.area1, (across - self.discharge(h2)) / self.area2

    def steady_levels(self, inflow: float) -> tuple[float, ...]:
        return 2 * self.head(inflow), self.head(inflow)


class CustomTank(Tanks):
    """Two tanks, each fed with the inflow, that drain into a third."""

    states = ("h1", "h2", "h3")
    area2, area3 = 2.0, 3.0

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        q1, q2, q3 = self.discharge(x)
        return (u[0] - q1) / self.area1, (u[0] - q2) / self.area2, (q1 + q2 - q3) / self.area3

    def steady_levels(self, inflow: float) -> tuple[float, ...]:
        return self.head(inflow), self.head(inflow), self.head(2 * inflow)
