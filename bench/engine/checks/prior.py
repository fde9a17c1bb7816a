"""Warn of a prior so wide that round-off swamps what the sensors say."""

import logging

import torch
from torch import Tensor

from filterbench.bench.engine.checks.trial import first_run
from filterbench.plants.plant import Plant
from filterbench.plants.roots import jacobians

log = logging.getLogger(__name__)

_DIGITS_LOST = 0.7  # as a share of all. There the smoother takes a direction to have collapsed
_MOST_ROWS = 6  # for which a state is followed on its way to a sensor


@torch.no_grad()
def check_prior(model: Plant, dtype: torch.dtype, u: Tensor | None = None) -> None:
    """`u`, `(inputs,)`, is the first input, if that is known."""
    model = first_run(model)
    u = model.x0.new_ones(len(model.inputs)) if u is None else u.to(model.x0)
    ratios = _prior_over_noise(model, u[:, None])
    if (worst := float(ratios.max())) > (limit := torch.finfo(dtype).eps ** -_DIGITS_LOST):
        output, state = divmod(int(ratios.argmax()), len(model.states))
        variance = float(model.P0[state, state])
        log.warning(
            "P0 gives %s a variance of %.3g, which is %.1e times what the sensor %s resolves. "
            "In %s, round-off may then spoil estimates, smoothing and fits. Lower it to %.0e or "
            "less, which still leaves the start to the data.",
            *(model.states[state], variance, worst, model.outputs[output]),
            *(str(dtype).removeprefix("torch."), 0.1 * variance * limit / worst),
        )


def _prior_over_noise(model: Plant, u: Tensor) -> Tensor:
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
    dynamics, entry = step[:, :size], step[:, size:]
    process = entry @ model.Q @ entry.T if model.disturbances else model.Q
    # Growth is the plant's doing, and not the prior's.
    dynamics = dynamics / torch.linalg.eigvals(dynamics).abs().max().clamp(min=1)
    noise, ratios = model.R.diagonal(), []
    for _ in range(min(size, _MOST_ROWS)):
        noise = noise + (view @ process * view).sum(1)
        ratios.append((view.square() * model.P0.diagonal() / noise[:, None]).nan_to_num(0, 0))
        view = view @ dynamics
    return torch.stack(ratios).amax(0)
