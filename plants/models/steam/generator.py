"""A U-tube steam generator for the study of Parlos, Menon and Atiya (2002).

Their simulator is not public. This model is ours, sized like an 870 MW unit and not validated
against any plant. Its riser follows the drum model of Åström and Bell (2000).
Units are MPa, °C, kJ, kg, m and s.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from filterbench.plants.checks import as_tensor
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.errors import InputError
from filterbench.plants.models.steam.model import ScheduledSteamGenerator, SteamTests
from filterbench.plants.models.steam.operation import LevelControl, RandomPower, programme
from filterbench.plants.models.steam.properties import (
    feed_enthalpy,
    primary_heat_capacity,
    saturation,
)
from filterbench.plants.numerics.channels import Channels, stack
from filterbench.plants.numerics.roots import jacobians, newton
from filterbench.plants.plant import Plant

_GRID = (0.04, 0.05, 0.075, 0.1, 0.125, 0.15, 0.175, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1.0)


class SteamGenerator(SteamTests, ContinuousPlant):
    """Only the level is measured. Filters get noisy inputs, and estimate the riser's void."""

    disturbances = ("feed_share", "hot_leg_offset", "steam_share")

    Vr, Hr = 100.0, 11.0  # the riser's volume and height
    Vd0, Ad = 15.0, 9.0  # the downcomer's volume at level 0, and its area
    Vt, Vz = 185.0, 10.0  # the total volume, and the one that delays the boiling boundary
    fb = 0.9  # the heated share of the riser
    kf, phi = 3.0, 0.3  # friction, and its two-phase factor
    UA, Cp, Cm = 30e3, 120e3, 25e3  # heat transfer; the primary's and the metal's capacities
    Wp, Pp = 4700.0, 15.5  # the primary flow and pressure
    grid: Sequence[float] = _GRID
    """The powers at which the assumed model is linearised."""

    Q = (0.01**2, 0.02**2, 0.01**2)
    substeps = 2

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        primary, pressure, a, z, hd, level = x
        feed, hot_leg, steam = u[0] * (1 + w[0]), u[1] + w[1], u[2] * (1 + w[2])
        (boiling, rw, rs, hw, hs), (d_boiling, d_rw, d_rs, d_hw, d_hs) = saturation(pressure)
        latent, ratio, subcooling, wet = hs - hw, rs / rw, hw - hd, 1 - a
        downcomer = self.Vd0 + self.Ad * level
        dome = self.Vt - self.Vr - downcomer
        heat = self.UA * (primary - boiling)

        exit_void = (a / (1 - self.fb / 2 * (1 + z))).clamp(1e-4, 0.99)
        quality = rs * exit_void / (rw + (rs - rw) * exit_void)
        head = (9.81 * (rw * level + self.Hr * a * (rw - rs))).clamp(min=1)
        circulation = (rw * head / (self.kf * (1 + self.phi * quality * (1 / ratio - 1)))).sqrt()

        # The riser's energy and the dome's mass: two equations in the rates of pressure and void.
        mass_by_p, mass_by_a = self.Vr * (wet * d_rw + a * d_rs), self.Vr * (rw - rs)
        energy_by_p = self.Vr * (wet * rw * d_hw + a * (rs * d_hs + latent * d_rs) - 1000)
        boiled, swell = quality * latent, quality + ratio * (1 - quality)
        a11 = energy_by_p + self.Cm * d_boiling - boiled * mass_by_p
        a12 = latent * (self.Vr * rs + quality * mass_by_a)
        a21 = dome * d_rs + ratio * downcomer * d_rw + swell * mass_by_p
        a22 = -swell * mass_by_a
        b1 = heat - circulation * (subcooling + boiled)
        b2 = swell * circulation - steam + ratio * (feed - circulation)
        determinant = a11 * a22 - a12 * a21
        p_rate, a_rate = (b1 * a22 - a12 * b2) / determinant, (a11 * b2 - a21 * b1) / determinant

        returned = (1 - quality) * (circulation - mass_by_p * p_rate + mass_by_a * a_rate)
        deficit = subcooling.clamp(min=0)
        return (
            (2 * self.Wp * primary_heat_capacity(self.Pp) * (hot_leg - primary) - heat) / self.Cp,
            p_rate,
            a_rate,
            circulation / (rw * self.Vz) * (deficit / (deficit + boiled) - z),
            (feed * (feed_enthalpy(u[3]) - hd) + returned * subcooling) / (rw * downcomer),
            (feed + returned - circulation - downcomer * d_rw * p_rate) / (rw * self.Ad),
        )

    def steady_state(self, power: Tensor) -> Tensor:
        """Return the state `(6, points)` at each share of full power `(points,)`, at level 0."""

        def rates(x: Tensor) -> Tensor:
            return self._rates(torch.cat([x, torch.zeros_like(x[:1])]), programme(power))[:5]

        bend = power.sqrt()
        guess = (291.6 + 16.3 * power, 7.8 - 1.45 * bend, 0.46 * bend, 0.44 / (1 + 2 * power))
        found = newton(self.name, rates, torch.stack([*guess, 1303 - 141 * bend]))
        return torch.cat([found, torch.zeros_like(found[:1])])

    def derive(self) -> dict[str, Any]:
        power = self.manoeuvre().power
        start = self.steady_state(torch.tensor(power.levels[0], dtype=torch.float64))
        return {"x0": start[:, 0], "excitation": LevelControl(power), **self.meter_noise()}

    def assumed_model(self) -> ScheduledSteamGenerator:
        grid = as_tensor("plant.grid", self.grid)
        if grid.ndim != 1 or len(grid) < 2 or not (grid.diff(prepend=0 * grid[:1]) > 0).all():
            raise InputError(f"plant.grid must be two or more rising powers, not {self.grid!r}.")
        if self.varied:
            raise InputError(f"Vary {self.name} in a scenario: its model needs one plant to copy.")
        point = torch.cat([self.steady_state(grid), programme(grid)])
        rates = jacobians(lambda z: self._rates(z[:6], z[6:]), point)
        sampled = torch.linalg.matrix_exp(torch.nn.functional.pad(rates * self.dt, (0, 0, 0, 4)))
        shared = {name: getattr(self, name) for name in ("test", "snr", "dt", "steps", "burn_in")}
        return ScheduledSteamGenerator(
            powers=grid,
            points=point,
            gains=sampled[:, :6].permute(1, 2, 0),
            **shared,
            **self.given("R", "input_noise"),
        )

    def training_plant(self, runs: int) -> Plant:
        """Return the scheduled model under control, with random steps and ramps at low power."""
        model = self.assumed_model()
        model = model.replace(
            excitation=LevelControl(RandomPower()),
            P0=0,
            Q=[0.5**2, 0.02**2, 0.5**2, *[0] * 7],  # about the plant's, at a tenth of full power
            steps=min(self.steps, 1999),
        )
        shares = (torch.arange(runs, dtype=torch.float64) + 0.5) / runs
        return model.vary(x0=model.at_rest(RandomPower.low + RandomPower.span * shares).T)

    def _rates(self, x: Tensor, u: Tensor) -> Tensor:
        return stack(self.derivative(x, u, x.new_zeros(3, 1)), x[0])
