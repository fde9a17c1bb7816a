"""Go back over a filter's estimates, so that each row's state knows the whole log."""

import logging
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from filterbench.bench.engine.feed import Feed
from filterbench.filters import Estimate, Filter
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.filters.kernels import backward, linalg
from filterbench.filters.kernels.gaussian import Gaussian, condition_with_gain
from filterbench.plants.channels import with_run_axis
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

_NUMBERS_AT_ONCE = 2**18


def smoothable(filters: Mapping[str, Filter]) -> tuple[str, ...]:
    """Return the names of the filters that have a smoother, and say which have none."""
    names = tuple(
        name
        for name, method in filters.items()
        if isinstance(method, GaussianFilter) and method._supports_smoothing
    )
    others = ", ".join(name for name in filters if name not in names)
    if not names:
        raise InputError(
            f"smooth=true needs kf, ekf, ukf or ckf. There is no smoother for {others}."
        )
    if others:
        log.warning("There is no smoother for %s, whose estimates stay as filtered.", others)
    return names


def smooth(
    method: Filter, model: Plant, chunks: Sequence[tuple[Feed, Estimate]], epsilon: float
) -> None:
    """Overwrite the means and covariances of a block's chunks. `epsilon` is their round-off."""
    assert isinstance(method, GaussianFilter)
    feeds, estimates = zip(*chunks, strict=True)
    chunk_size = len(feeds[0].y) * feeds[0].y.shape[-1] * method.footprint(model)
    stride = max(_NUMBERS_AT_ONCE // chunk_size, 1)
    mean, cov = estimates[-1].mean[:, -1], estimates[-1].cov[:, :, -1].clone()
    # The shift and covariance of the row after a group. The last row has no hindsight to gain.
    later, next_cov = Gaussian(torch.zeros_like(mean), cov), cov[:, :, None][:, :, :0]
    for first in reversed(range(0, len(feeds), stride)):
        group, following = estimates[first : first + stride], feeds[first : first + stride + 1]
        mean, cov = _joined(group, "mean"), torch.cat([_joined(group, "cov"), next_cov], -2)
        rows, runs, next_cov = cov.shape[-2] - 1, cov.shape[-1], cov[:, :, :1].clone()
        if not rows:
            continue
        # A feed's row holds the step that reaches it, so the steps from our rows are one on.
        time, u, y = (
            torch.cat([getattr(feed, name) for feed in following])[1 : rows + 1].double()
            for name in ("time", "u", "y")
        )
        mode = _joined(group, "mode")[:rows].flatten() if model.modes else None
        steps = _for_rows(model, time, mode, runs)
        links = _links(method, steps, mean[:, :rows], cov, u, y, epsilon)
        shift, spread = backward.unwind(links, Gaussian(*map(torch.nan_to_num, later)))
        later = Gaussian(shift[:, :runs], spread[:, :, :runs])
        mean[:, :rows] += shift.unflatten(-1, (rows, runs))
        cov[:, :, :rows] = spread.unflatten(-1, (rows, runs))
        for index, estimate in enumerate(group):
            own = slice(index * len(feeds[0].y), (index + 1) * len(feeds[0].y))
            estimate.mean.copy_(mean[:, own])
            estimate.cov.copy_(cov[:, :, own][:, :, : estimate.cov.shape[-2]])


def _joined(estimates: Sequence[Estimate], name: str) -> Tensor:
    return torch.cat([getattr(estimate, name) for estimate in estimates], -2)


def _for_rows(model: Plant, time: Tensor, mode: Tensor | None, runs: int) -> Plant:
    """Return the model with every row of every run as a run of its own."""
    values = {name: getattr(model, name).tile(len(time)) for name in model.varied}
    values |= {} if mode is None else {"mode": mode}
    time = time.repeat_interleave(runs, 0)
    if time.ndim == 1:
        return model.holding({**values, "time": time})
    noise = with_run_axis(values.get("Q", model.Q), 2)
    return model.holding({**values, "time": time[:, 0], "Q": noise}).over(time[:, 1])


def _links(
    method: GaussianFilter,
    model: Plant,
    mean: Tensor,
    cov: Tensor,
    u: Tensor,
    y: Tensor,
    epsilon: float,
) -> backward.Link:
    """`mean` is `(states, rows, runs)`, and `cov` has the row after them too."""
    filtered = Gaussian(mean.flatten(-2), cov[:, :, :-1].flatten(-2))
    u, y = (signal.transpose(0, 1).flatten(1) for signal in (u, y))
    dynamics = method.linearise_dynamics(model, filtered, u)
    prior = dynamics.carry(filtered.cov)
    # The next update is made afresh, so that its round-off matches this prediction's. Where a
    # variance has decayed, going backwards would magnify any mismatch.
    sensor = method.sensor(model, prior)
    posterior, _, gain = condition_with_gain(prior, sensor, y)
    correction = linalg.matvec(gain, torch.where(y == y, y - sensor.predicted, 0))
    links = backward.link(filtered.cov, dynamics, correction, epsilon)
    mismatch = posterior.cov - cov[:, :, 1:].flatten(-2)
    links = links._replace(cov=links.cov + linalg.sandwich(links.gain, mismatch))
    # A run that diverged is smoothed up to there, and its failure stays at that row.
    sound = (links.gain.sum((0, 1)) + links.shift.sum(0) + links.cov.sum((0, 1))).isfinite()
    unlinked = y.new_zeros(()), y.new_zeros(()), filtered.cov.nan_to_num()
    return backward.Link(*(torch.where(sound, a, b) for a, b in zip(links, unlinked, strict=True)))
