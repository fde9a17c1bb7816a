"""Warn of a plant that its integrator cannot follow."""

import logging

import torch
from torch import Tensor

from filterbench.bench.engine.checks.trial import first_run
from filterbench.plants.context import during, with_parameters
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.numerics.channels import clip
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

_TOLERANCE = 0.05  # of how far a state moves in a step
_NUDGE = 1e-3  # of a state, so that one at rest shows its dynamics too
_SAMPLED_ROWS = 32


def check_integrator(plant: Plant, x: Tensor, u: Tensor) -> None:
    """Warn if a step from `x` under `u`, each `(channels, runs)`, is far off in most runs."""
    if isinstance(plant, ContinuousPlant) and _is_far_off(plant, x, u).double().mean() > 0.5:
        _warn(plant)


@torch.no_grad()
def check_integrator_at(plant: Plant, u: Tensor, interval: Tensor | float | None = None) -> bool:
    """Warn, and return False, if a step from near x0 is far off under some row of `u`.

    `u` is `(..., inputs)`, and `interval` holds the steps' lengths unless all are `dt`.
    """
    if not isinstance(plant, ContinuousPlant):
        return True
    plant = first_run(plant)
    if interval is not None:
        plant = during(plant, dt=float(torch.as_tensor(interval).max()))
    u, x0 = _telling_rows(u.to("cpu", torch.float64)).T, plant.x0[:, None]
    nudge = _NUDGE * torch.where(x0 == 0, plant.P0.diagonal().sqrt()[:, None], x0.abs())
    nudge = torch.where(nudge == 0, _NUDGE, nudge)
    sides = [(x0 + sign * nudge).expand(-1, u.shape[-1]) for sign in (1, -1)]
    x = clip(torch.cat(sides, -1), plant.lower, plant.upper)
    if is_wrong := bool(_is_far_off(plant, x, u.tile(2), nudge).view(2, -1).all(0).any()):
        _warn(plant)
    return not is_wrong


def _telling_rows(u: Tensor) -> Tensor:
    """Return `(rows, inputs)`: each input's extremes, and rows from all along the log."""
    if not u.shape[-1]:
        return u.new_empty(1, 0)
    u = u.reshape(-1, u.shape[-1])
    if not len(u := u[u.isfinite().all(1)]):
        return u
    along = torch.linspace(0, len(u) - 1, min(len(u), _SAMPLED_ROWS), dtype=u.dtype).long()
    return u[torch.cat([along, u.argmin(0), u.argmax(0)])]


def _is_far_off(plant: ContinuousPlant, x: Tensor, u: Tensor, nudge: Tensor | float = 0) -> Tensor:
    """Return for each run whether halving the substeps changes much of where it moves."""
    finer = with_parameters(plant, {"substeps": 2 * plant.substeps})
    coarse, fine = plant.advance(x, u), finer.advance(x, u)
    move = (fine - x).abs()
    # A state may well end where it began, so it is allowed the error of its usual move.
    usual = move.nanmedian(-1, keepdim=True).values if move.numel() else move
    allowed = _TOLERANCE * (move.maximum(usual) + nudge) + 1e-6 * x.abs()
    return ~((coarse - fine).abs() <= allowed).all(0)


def _warn(plant: ContinuousPlant) -> None:
    is_implicit = isinstance(plant.integrator, str) and plant.integrator == "implicit"
    log.warning(
        "Integrating %s is unstable or far off in a step of %g with plant.substeps=%d. "
        "Raise substeps%s.",
        *(plant.name, plant.dt, plant.substeps),
        "" if is_implicit else ', or set integrator="implicit" if the plant is stiff',
    )
