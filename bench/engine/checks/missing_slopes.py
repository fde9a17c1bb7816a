"""Warn of physics whose slope autograd cannot see, such as a table that is indexed."""

import logging
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from filterbench.bench.core.time_limit import reraise_time_limit
from filterbench.bench.engine.checks.trial import first_run, is_ours
from filterbench.plants.channels import clip, stack
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

_SIDE = 4  # points on each side of x0
_ROUND_OFF = 1e-6


@torch.inference_mode(False)
def check_slopes(model: Plant, u: Tensor | None = None) -> None:
    """`u`, `(inputs,)`, is the first input, if that is known."""
    if is_ours(model):
        return
    model = first_run(model)
    x0, w = model.x0.detach().reshape(-1, 1, 1), model.x0.new_zeros(len(model.disturbances), 1)
    inputs = (x0.new_ones(len(model.inputs)) if u is None else u.to(x0).clone())[:, None]
    variance = model.P0 if model.disturbances else model.P0 + model.Q
    deviations = variance.detach().diagonal().sqrt().diag()
    # (states, the state that is moved, points)
    offsets = deviations[..., None] * torch.linspace(-1, 1, 2 * _SIDE + 1, dtype=x0.dtype)
    physics = model.derivative if isinstance(model, ContinuousPlant) else model.step

    def dynamics(x: Tensor) -> Tensor:
        return stack(physics(x, inputs, w), x[0])

    for kind, names, function in (
        ("output", model.outputs, model.observe),
        ("state", model.states, dynamics),
    ):
        for reach in (1, 0.1):  # a table may end within a deviation
            x = clip(x0 + reach * offsets, model.lower, model.upper).detach()
            try:
                _warn_of(model, kind, names, _is_missing(function, x))
                break
            except Exception as error:  # for the trial of each filter to report, if it matters
                reraise_time_limit(error)


@torch.enable_grad()
def _is_missing(function: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """Whether each result changes with each state as its slopes cannot explain, `(m, states)`."""
    values = function(x.requires_grad_()) + 0 * x.sum()
    slopes = torch.stack(
        [torch.autograd.grad(row.sum(), x, retain_graph=True)[0].diagonal().T for row in values]
    )
    values, places = values.detach(), x.detach().diagonal().T

    def is_unexplained(side: slice) -> Tensor:
        """A continuous function's chord lies among its slopes."""
        ends, (low, high) = values[..., side], slopes[..., side].aminmax(dim=-1)
        rise, run = ends[..., -1] - ends[..., 0], places[:, side][:, -1] - places[:, side][:, 0]
        margin = (high - low) * run + _ROUND_OFF * ends.abs().amax(-1)
        return (rise < low * run - margin) | (rise > high * run + margin)

    # One jump, as of a relay or an angle, spoils one side. The stairs of a table spoil both.
    left, right = is_unexplained(slice(_SIDE + 1)), is_unexplained(slice(_SIDE, None))
    return (left & right) | ((left | right) & (slopes == 0).all(-1))


def _warn_of(model: Plant, kind: str, names: Sequence[str], is_missing: Tensor) -> None:
    for name, row in zip(names, is_missing, strict=True):
        if row.any():
            log.warning(
                "The %s %s of %s changes with %s, but autograd finds no slope for that, so the EKF "
                "and its kin are blind to it. Rounding and indexing have no slope: write a table "
                "as plants.Lookup, or use the UKF.",
                *(kind, name, model.name, model.states[int(row.nonzero()[0])]),
            )
