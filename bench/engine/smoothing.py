"""Go back over a filter's estimates, so that each row's state knows the whole log."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.scan import Scan
from filterbench.bench.compiler.runtime.signals import joined_rows, row_at, rows_of, size_of
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.checks import can_smooth
from filterbench.bench.engine.dead_time import DeadTime, Past
from filterbench.bench.engine.feed import Feed, model_at
from filterbench.filters import Estimate, Filter
from filterbench.filters.kalman.correction import correct
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.filters.kalman.outliers import variance_inflation
from filterbench.filters.numerics import backward, linalg
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.plants.context import during, with_parameters
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import InputPieces, Plant
from filterbench.plants.structure import dead_times, state_space

log = logging.getLogger(__name__)

_NUMBERS_AT_ONCE = 2**18


def smoothable(filters: Mapping[str, Filter], model: Plant) -> tuple[str, ...]:
    """Return the names of the filters that have a smoother, and say which have none."""
    names = tuple(name for name, method in filters.items() if can_smooth(method, model))
    others = ", ".join(name for name in filters if name not in names)
    if not names:
        raise InputError(
            f"smooth=true needs kf, ekf, ukf or ckf. There is no smoother for {others}."
        )
    if others:
        log.warning("There is no smoother for %s, whose estimates stay as filtered.", others)
    return names


class Smoother:
    def __init__(self, method: Filter, model: Plant, epsilon: float, compile: bool) -> None:
        """`epsilon` is the round-off of the estimates."""
        assert isinstance(method, GaussianFilter)
        self._method, self._model, self._epsilon = method, model, epsilon
        self._scan = Scan(f"The smoother of {method.name}", self._link, compile)

    def smooth(self, block: Block, chunks: Sequence[tuple[Feed, Estimate]]) -> None:
        """Overwrite the means and covariances of a block's chunks."""
        feeds, estimates = zip(*chunks, strict=True)
        chunk_rows, runs = feeds[0].y.shape[1:]
        steps = self._as_they_act(feeds)
        stride = max(
            _NUMBERS_AT_ONCE // (chunk_rows * runs * self._method.footprint(self._model)), 1
        )
        mean, cov = estimates[-1].mean[:, -1], estimates[-1].cov[:, :, -1].clone()
        # The shift and covariance of the row after a group. The last row has no hindsight to gain.
        later, next_cov = Gaussian(torch.zeros_like(mean), cov), cov[:, :, None][:, :, :0]
        for first in reversed(range(0, len(feeds), stride)):
            group = estimates[first : first + stride]
            mean, cov, mode = joined_rows([(e.mean, e.cov, e.mode) for e in group])
            cov, next_cov = torch.cat([cov, next_cov], -2), cov[:, :, :1].clone()
            if not (rows := cov.shape[-2] - 1):
                continue
            # A feed's row holds the step that reaches it, so the steps from our rows are one on.
            step = rows_of(joined_rows(steps[first : first + stride + 1]), slice(1, rows + 1))
            filtered = rows_of((mean, cov, mode), slice(rows))
            links = self._links(block, (*filtered, cov[:, :, 1:], *step))
            shift, spread = backward.unwind(links, Gaussian(*map(torch.nan_to_num, later)))
            later = Gaussian(shift[:, :runs], spread[:, :, :runs])
            mean[:, :rows] += shift.unflatten(-1, (rows, runs))
            cov[:, :, :rows] = spread.unflatten(-1, (rows, runs))
            for index, estimate in enumerate(group):
                own = slice(index * chunk_rows, (index + 1) * chunk_rows)
                estimate.mean.copy_(state_space(self._model).wrap(mean[:, own]))
                estimate.cov.copy_(cov[:, :, own][:, :, : estimate.cov.shape[-2]])

    def _as_they_act(self, feeds: Sequence[Feed]) -> list[tuple[Feed, InputPieces]]:
        """Return the feeds with their inputs delayed, as the filter had them."""
        if not dead_times(self._model):
            return [(feed, ()) for feed in feeds]
        dead_time, whole = DeadTime(self._model), joined_rows(feeds)
        if len(whole.time) == 1:
            return [(whole, ())]
        past = dead_time.start(whole.y[:, 0], whole.interval is not None)
        if whole.interval is not None:
            past = dead_time.with_room(past, whole.interval[1:])

        def step(past: Past, row: Feed) -> tuple[Past, Any]:
            past, row, pieces = dead_time.delayed(past, row)
            return past, (row.u, row.u_now, pieces)

        # No step reaches row 0, so what stands there is never used.
        _, opening = step(past, row_at(whole, 0))
        u, u_now, pieces = Scan("The dead time", step, self._scan.compiled)(
            past, whole, opening
        ).outputs
        acting, size = (whole._replace(u=u, u_now=u_now), pieces), len(feeds[0].time)
        return [rows_of(acting, slice(row, row + size)) for row in range(0, len(whole.time), size)]

    def _links(self, block: Block, signals: Any) -> backward.Link:
        """No link depends on another, so every row of every run goes as a run of its own."""
        rows, runs = size_of(signals)

        def as_runs(signal: Tensor) -> Tensor:
            signal = signal if signal.ndim > 1 else signal[:, None].expand(-1, runs)
            return signal.double().flatten(-2).unsqueeze(-2)

        varied = {
            name: block.take(getattr(self._model, name)).tile(rows) for name in self._model.varied
        }
        return row_at(self._scan(varied, pytrees.map_tensors(as_runs, signals)).outputs, 0)

    def _link(self, varied: dict[str, Tensor], row: Any) -> tuple[Any, backward.Link]:
        mean, cov, mode, next_cov, feed, pieces = row
        model = with_parameters(self._model, varied)
        model = model if mode is None else during(model, mode=mode)
        model = model_at(during(model, Q=with_run_axis(model.Q, 2), input_pieces=pieces), feed)
        return varied, _link(
            self._method, model, Gaussian(mean, cov), next_cov, feed, self._epsilon
        )


def _link(
    method: GaussianFilter,
    model: Plant,
    filtered: Gaussian,
    next_cov: Tensor,
    row: Feed,
    epsilon: float,
) -> backward.Link:
    u, y = row.u, row.y
    dynamics = method.linearise_dynamics(model, filtered, u)
    prior = dynamics.carry(filtered.cov)
    # The next update is made afresh, so that its round-off matches this prediction's. Where a
    # variance has decayed, going backwards would magnify any mismatch.
    sensor = method.sensor(model, prior)
    inflation = variance_inflation(method._outlier_weighting, model, prior, sensor, y)
    posterior, _, correction = correct(model, prior, sensor, y, inflation)
    links = backward.link(filtered.cov, dynamics, correction, epsilon)
    mismatch = posterior.cov - next_cov
    links = links._replace(cov=links.cov + linalg.sandwich(links.gain, mismatch))
    # A run that diverged is smoothed up to there, and its failure stays at that row.
    sound = (links.gain.sum((0, 1)) + links.shift.sum(0) + links.cov.sum((0, 1))).isfinite()
    unlinked = y.new_zeros(()), y.new_zeros(()), filtered.cov.nan_to_num()
    return backward.Link(*(torch.where(sound, a, b) for a, b in zip(links, unlinked, strict=True)))
