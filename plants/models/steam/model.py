"""What filters are told about the steam generator: linear models, scheduled on the steam flow."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.plants.checks import as_covariance, as_number
from filterbench.plants.models.derived import DerivingPlant, choose
from filterbench.plants.models.steam.operation import FULL_STEAM_FLOW
from filterbench.plants.numerics.channels import Channels, align, stack
from filterbench.plants.signals import Ramps
from filterbench.plants.variables import Input, State


class Manoeuvre(NamedTuple):
    power: Ramps
    spreads: tuple[float, ...]  # of the noise-free inputs, and then the level


_TESTS = {
    "ramp": Manoeuvre(
        Ramps(times=(200, 700), levels=((0.05,), (0.10,))),
        (9.86473, 0.601393, 8.74753, 9.07079, 0.0594911),
    ),
    "step": Manoeuvre(
        Ramps(times=(200, 200), levels=((0.15,), (0.18,))),
        (4.57440, 0.297, 4.32, 3.33987, 0.034326),
    ),
}
_DRIFTS = (1e-3, 1e-4, 1e-4, 1e-4, 1e-2, 1e-4)


class SteamTests(DerivingPlant):
    """This base holds what the steam generator and its model share."""

    states: tuple[str, ...] = (
        State("primary_temperature", unit="°C"),
        State("pressure", unit="MPa"),
        "void",
        "non_boiling",
        State("downcomer_enthalpy", unit="kJ/kg"),
        State("level", unit="m"),
    )
    inputs = (
        Input("feed_flow", unit="kg/s"),
        Input("hot_leg_temperature", unit="°C"),
        Input("steam_flow", unit="kg/s"),
        Input("feed_temperature", unit="°C"),
    )
    outputs = ("level",)
    of_interest = ("void",)
    units = {"time": "s"}

    test = "ramp"
    snr = 3.0
    """Each recorded signal's variance over the test, divided by that of its noise."""

    steps = 1999
    runs = 100
    burn_in = 200

    def manoeuvre(self) -> Manoeuvre:
        return choose("test", self.test, _TESTS)

    def meter_noise(self) -> dict[str, Any]:
        snr = as_number("plant.snr", self.snr, 0)
        *inputs, level = (spread**2 / snr for spread in self.manoeuvre().spreads)
        return {"input_noise": inputs, "R": level} | self.given("input_noise", "R")


class ScheduledSteamGenerator(SteamTests):
    """x+ = point + gain ((x, u) - point), both interpolated at the lagged steam flow."""

    states = (*SteamTests.states, "schedule")
    disturbances = tuple(f"{name}_error" for name in SteamTests.inputs + SteamTests.states)

    powers: Any = None  # (grid,)
    points: Any = None  # (states + inputs, grid), the steady states
    gains: Any = None  # (states, states + inputs, grid)
    lag = 10.0
    static = False
    """Whether to leave the dynamics out, and only look the steady state up."""

    P0 = (0.1**2, 0.01**2, 0.01**2, 0.01**2, 1.0, 0.05**2, 0.0)

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        schedule = x[6] + (u[2] / FULL_STEAM_FLOW - x[6]) / self.lag
        # The Jacobian is the local linear model, as in the paper, not the slope of the schedule.
        power = schedule.detach()
        point = self._interpolate(self.points, power)
        moved = point[:6] + align(w[4:], x.ndim)
        if not self.static:
            driven = stack([*x[:6], *(align(u, x.ndim) + align(w[:4], x.ndim))], schedule)
            moved = moved + (self._interpolate(self.gains, power) * (driven - point)).sum(1)
        return *moved, schedule

    def at_rest(self, power: Tensor) -> Tensor:
        """Return the steady state `(7, points)` at each share of full power `(points,)`."""
        return torch.cat([self._interpolate(self.points, power)[:6], power[None]])

    def derive(self) -> dict[str, Any]:
        start = self.at_rest(self.powers.new_tensor(self.manoeuvre().power.levels[0]))[:, 0]
        start[2] *= 1.1  # filters start with the void a tenth too high
        noise = self.meter_noise()
        meters = as_covariance("plant.input_noise", noise["input_noise"], 4)
        drift = torch.diag(meters.new_tensor(_DRIFTS) ** 2)
        return {"x0": start, "Q": torch.block_diag(meters, drift), **noise}

    def _interpolate(self, table: Tensor, power: Tensor) -> Tensor:
        below = (power[..., None] >= self.powers[1:-1]).sum(-1)
        low, high = self.powers[below], self.powers[below + 1]
        share = ((power - low) / (high - low)).clamp(0, 1)
        return table[..., below].lerp(table[..., below + 1], share)
