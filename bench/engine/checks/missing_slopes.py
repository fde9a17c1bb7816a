"""Warn of physics whose slope autograd cannot see, such as a table that is indexed."""

import logging
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from filterbench.bench.engine.checks.trial import first_run, is_ours
from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.numerics.channels import clip, stack
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

_SIDE = 4  # points on each side of x0
_ROUND_OFF = 1e-6
_GROUPS = 31  # a prime, so that neighbours on a grid seldom share a group
_MOST_WARNINGS = 8

_Physics = Callable[[Tensor], Tensor]


@torch.inference_mode(False)
def check_slopes(model: Plant, u: Tensor | None = None) -> None:
    """`u`, `(inputs,)`, is the first input, if that is known."""
    if is_ours(model):
        return
    model = first_run(model)
    x0, w = model.x0.detach(), model.x0.new_zeros(len(model.disturbances), 1)
    inputs = (x0.new_ones(len(model.inputs)) if u is None else u.to(x0).clone())[:, None]
    variance = model.P0 if model.disturbances else model.P0 + model.Q
    deviations = variance.detach().diagonal().sqrt()
    states = range(len(x0))
    physics = model.derivative if isinstance(model, ContinuousPlant) else model.step

    def dynamics(x: Tensor) -> Tensor:
        return stack(physics(x, inputs, w), x[0])

    for kind, names, function in (
        ("output", model.outputs, model.observe),
        ("state", model.states, dynamics),
    ):
        for reach in (1, 0.1):  # a table may end within a deviation
            try:
                for result, state in _missing(function, model, reach * deviations, states):
                    _warn_of(model, kind, names[result], model.states[state])
                break
            except Exception:  # for the trial of each filter to report, if it matters
                continue


def _missing(
    function: _Physics, model: Plant, reach: Tensor, states: range, only: int | None = None
) -> Iterator[tuple[int, int]]:
    """Yield each result that lacks a slope, or the `only` one, with one of `states` at fault.

    Many states are moved in groups, and only a group that is at fault is taken apart.
    """
    groups = [states[first::_GROUPS] for first in range(min(len(states), _GROUPS))]
    directions = reach.new_zeros(len(reach), len(groups), 1)
    for column, group in enumerate(groups):
        directions[list(group), column, 0] = reach[list(group)]
    x0, line = model.x0.reshape(-1, 1, 1), torch.linspace(-1, 1, 2 * _SIDE + 1, dtype=reach.dtype)
    x = clip(x0 + directions * line, model.lower, model.upper).detach()
    is_missing = _is_missing(function, x)
    results = is_missing.any(1).nonzero()[:_MOST_WARNINGS, 0].tolist()
    for result in results if only is None else [only] * bool(is_missing[only].any()):
        group = groups[int(is_missing[result].nonzero()[0])]
        if len(group) == 1:
            yield result, group[0]
        else:
            yield from _missing(function, model, reach, group, result)


@torch.enable_grad()
def _values_and_slopes(function: _Physics, x: Tensor, direction: Tensor) -> tuple[Tensor, Tensor]:
    """Many results get their slopes all at once, by differentiating the backward pass."""
    values = function(x.requires_grad_()) + 0 * x.sum()
    if len(values) <= _GROUPS:
        gradients = (torch.autograd.grad(row.sum(), x, retain_graph=True)[0] for row in values)
        along = [gradient.where(direction != 0, 0) * direction for gradient in gradients]
        return values.detach(), torch.stack(along).sum(1)
    weights = torch.zeros_like(values, requires_grad=True)
    (gradient,) = torch.autograd.grad((values * weights).sum(), x, create_graph=True)
    return values.detach(), torch.autograd.grad((gradient * direction).sum(), weights)[0]


def _is_missing(function: _Physics, x: Tensor) -> Tensor:
    """Whether each result changes along each line as its slopes cannot explain, `(m, lines)`.

    `x` is `(states, lines, points)`.
    """

    def is_unexplained(side: Tensor) -> tuple[Tensor, Tensor]:
        """Return where a chord lies outside the function's derivatives, and where those are 0."""
        values, slopes = _values_and_slopes(function, side.clone(), side[..., -1:] - side[..., :1])
        rise, (low, high) = values[..., -1] - values[..., 0], slopes.aminmax(dim=-1)
        margin = high - low + _ROUND_OFF * values.abs().amax(-1)
        return (rise < low - margin) | (rise > high + margin), (slopes == 0).all(-1)

    # One jump, as of a relay or an angle, spoils one side. The stairs of a table spoil both.
    left, is_left_flat = is_unexplained(x[..., : _SIDE + 1])
    right, is_right_flat = is_unexplained(x[..., _SIDE:])
    return (left & right) | ((left | right) & is_left_flat & is_right_flat)


def _warn_of(model: Plant, kind: str, name: str, state: str) -> None:
    log.warning(
        "The %s %s of %s changes with %s, but autograd finds no slope for that, so the EKF "
        "and its kin are blind to it. Rounding and indexing have no slope: write a table "
        "as plants.Lookup, or use the UKF.",
        *(kind, name, model.name, state),
    )
