"""Warn of a prior so wide that round-off swamps what the sensors say."""

import logging

import torch
from torch import Tensor

from filterbench.bench.engine.checks.trial import first_run
from filterbench.plants.numerics.roots import Equations, jacobians
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

_DIGITS_LOST = 0.7  # as a share of all. There the smoother takes a direction to have collapsed
_MOST_ROWS = 6  # for which a state is followed on its way to a sensor
_FEW = 64  # states or outputs. Past them, whole Jacobians and their products are dear
_PROBES, _PROBE_MARGIN = 4, 100


@torch.no_grad()
def check_prior(model: Plant, dtype: torch.dtype, u: Tensor | None = None) -> None:
    """`u`, `(inputs,)`, is the first input, if that is known."""
    model = first_run(model)
    u = model.x0.new_ones(len(model.inputs)) if u is None else u.to(model.x0)
    limit, outputs = torch.finfo(dtype).eps ** -_DIGITS_LOST, torch.arange(len(model.outputs))
    if len(model.states) > _FEW:
        rough, outputs = _rough_ratios(model, u[:, None]).topk(min(len(outputs), _FEW))
        if rough[0] < limit / _PROBE_MARGIN:
            return
    ratios = _prior_over_noise(model, u[:, None], outputs)
    if (worst := float(ratios.max())) > limit:
        row, state = divmod(int(ratios.argmax()), len(model.states))
        variance = float(model.P0[state, state])
        log.warning(
            "P0 gives %s a variance of %.3g, which is %.1e times what the sensor %s resolves. "
            "In %s, round-off may then spoil estimates, smoothing and fits. Lower it to %.0e or "
            "less, which still leaves the start to the data.",
            *(model.states[state], variance, worst, model.outputs[outputs[row]]),
            *(str(dtype).removeprefix("torch."), 0.1 * variance * limit / worst),
        )


def _rough_ratios(model: Plant, u: Tensor) -> Tensor:
    """The variance that the whole prior gives an early reading, over its sensor's, `(outputs,)`.

    It follows a few draws from the prior, whatever the number of states.
    """
    x0 = model.x0[:, None]
    units = x0.abs().clamp(min=1)

    def slopes_along(function: Equations, directions: Tensor) -> Tensor:
        lengths = (directions / units).abs().amax(0).clamp(min=torch.finfo(x0.dtype).tiny)

        def moved(amounts: Tensor) -> Tensor:
            return function(x0[..., None] + torch.tensordot(directions / lengths, amounts, 1))

        return jacobians(moved, x0.new_zeros(len(lengths), 1))[0].nan_to_num(0, 0, 0) * lengths

    draws = torch.randn(len(x0), _PROBES, generator=torch.Generator().manual_seed(0))
    errors = [model.P0.diagonal().sqrt()[:, None] * draws]
    while len(errors) < _MOST_ROWS:
        errors.append(slopes_along(lambda x: model.advance(x, u), errors[-1]))
    readings = slopes_along(model.observe, torch.cat(errors, 1)).unflatten(1, (-1, _PROBES))
    return (readings.square().mean(2).amax(1) / model.R.diagonal()).nan_to_num(0)


def _prior_over_noise(model: Plant, u: Tensor, outputs: Tensor) -> Tensor:
    """The most that each state's prior adds to an early reading's variance, `(outputs, states)`.

    It is relative to the noise in that reading, and zero where there is none.
    """
    size, x0 = len(model.states), model.x0[:, None]

    def advance(joined: Tensor) -> Tensor:
        return model.advance(joined[:size], u, joined[size:] if model.disturbances else None)

    point = torch.cat([x0, x0.new_zeros(len(model.disturbances), 1)])
    step, view = (
        slopes[0].nan_to_num(0, 0, 0)
        for slopes in (jacobians(advance, point), jacobians(model.observe, x0))
    )
    dynamics, entry, view = step[:, :size], step[:, size:], view[outputs]
    # Growth is the plant's doing, and not the prior's.
    dynamics = dynamics / _spectral_radius(dynamics).clamp(min=1)
    noise, ratios = model.R.diagonal()[outputs], []
    for _ in range(min(size, _MOST_ROWS)):
        seen = view @ entry if model.disturbances else view
        noise = noise + (seen @ model.Q * seen).sum(1)
        ratios.append((view.square() * model.P0.diagonal() / noise[:, None]).nan_to_num(0, 0))
        view = view @ dynamics
    return torch.stack(ratios).amax(0)


def _spectral_radius(matrix: Tensor) -> Tensor:
    """A large matrix's is taken roughly, from the later half of a power iteration."""
    if len(matrix) <= _FEW:
        return torch.linalg.eigvals(matrix).abs().max()
    vector = torch.randn(len(matrix), generator=torch.Generator().manual_seed(0)).to(matrix)
    growths = []
    for _ in range(4 * _MOST_ROWS):
        vector = matrix @ torch.nn.functional.normalize(vector, dim=0)
        growths.append(vector.norm())
    return torch.stack(growths[len(growths) // 2 :]).log().mean().exp()
