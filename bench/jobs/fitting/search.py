"""Climb the likelihood from many starts at once, by Fisher scoring with Levenberg's damping."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from filterbench.bench.core.progress import progress_bar
from filterbench.bench.jobs.fitting import scales
from filterbench.bench.jobs.fitting.likelihood import Likelihood
from filterbench.bench.jobs.fitting.space import Space

# Trying more steps costs little in a batch, so each round tries a ladder of dampings and lengths.
_DAMPINGS = np.tile(10.0 ** np.arange(-3, 4), 2)
_LENGTHS = np.repeat([1.0, 2.0], 7)
TRIALS = len(_DAMPINGS)
_LONGEST_STEP = 3.0
_TOLERANCE = 1e-5  # of the log-likelihood
_PATIENCE = 5  # rounds over which a climb's pace is judged
_LAPS_TO_CATCH_UP = 10


class Optima(NamedTuple):
    points: np.ndarray  # (starts, unknowns)
    loglik: np.ndarray  # (starts,)
    climbing: np.ndarray  # (starts,), where the rounds ran out first


def search(
    likelihood: Likelihood, space: Space, starts: int, seed: int, rounds: int, label: str
) -> Optima:
    """Find the optima. `space` is rescaled where the log shows that its scales are far off."""
    space.rescale(scales.of_unsized(likelihood, space))
    with progress_bar(label, 2 * rounds) as advance:
        optima = _two_waves(likelihood, space, starts, seed, rounds, advance)
        if finer := scales.finer_at(likelihood, space, optima.points[optima.loglik.argmax()]):
            values = [space.values(point) for point in optima.points]
            space.rescale(finer)
            points = np.array([space.point_of(each) for each in values])
            return _optimise(likelihood, space, points, rounds, lambda done: None)
    return optima


def _two_waves(
    likelihood: Likelihood,
    space: Space,
    starts: int,
    seed: int,
    rounds: int,
    advance: Callable[[float], None],
) -> Optima:
    """Climb from each start, the first being the plant's own values, and again from the best.

    While the physics is still far off, a noise level can sink to zero, where nothing pulls it
    back. So the second wave has the best parameters so far and fresh noise levels.
    """
    points = space.starts(starts, seed)
    first = _optimise(likelihood, space, points, rounds, advance)
    is_variance = [unknown.kind == "variance" for unknown in space.unknowns]
    if starts == 1 or all(is_variance) or not any(is_variance):
        return first
    points = np.where(is_variance, points[: starts // 2], first.points[first.loglik.argmax()])
    second = _optimise(likelihood, space, points, rounds, advance)
    return Optima(*map(np.concatenate, zip(first, second, strict=True)))


def _optimise(
    likelihood: Likelihood,
    space: Space,
    starts: np.ndarray,
    rounds: int,
    advance: Callable[[float], None],
) -> Optima:
    points, loglik = starts.copy(), likelihood.totals(starts).loglik
    damping, climbing = np.full(len(points), 10.0), np.isfinite(loglik)
    history, shown = [loglik.copy()], 0.0
    for _ in range(rounds):
        if not (live := np.flatnonzero(climbing)).size:
            break
        ladder = damping[live, None] * _DAMPINGS
        trials = _trials(space, points[live], *likelihood.derivatives(points[live]), ladder)
        heights = likelihood.totals(trials.reshape(-1, points.shape[1])).loglik.reshape(
            ladder.shape
        )
        best = np.arange(len(live)), heights.argmax(1)
        gain = heights[best] - loglik[live]
        rose = gain > 0
        points[live[rose]], loglik[live[rose]] = trials[best][rose], heights[best][rose]
        damping[live] = np.where(rose, ladder[best], 100 * ladder.max(1)).clip(1e-6, 1e100)
        history.append(loglik.copy())

        climbing[live] = loglik[live] - history[max(-3, -len(history))][live] > _TOLERANCE
        climbing[live] |= len(history) < 3
        if len(history) > _PATIENCE:
            # A start that is too slow to catch the leader would only cost time.
            pace = loglik[live] - history[-1 - _PATIENCE][live]
            has_hope = loglik[live] + _LAPS_TO_CATCH_UP * pace >= loglik.max()
            climbing[live] &= has_hope | (live == 0)
            climbing[live] &= pace > 100 * _TOLERANCE
        # The bar shows whichever is further on: the rounds used, or the starts that have stopped.
        done = max(len(history) - 1, rounds * (1 - climbing.mean()))
        advance(done - shown)
        shown = done
    return Optima(points, loglik, climbing)


def _trials(
    space: Space,
    points: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    ladder: np.ndarray,
) -> np.ndarray:
    """Return the points to try, `(points, rungs, unknowns)`."""
    pinned = np.where(gradient > 0, points >= space.high, points <= space.low)
    moves = ~pinned & np.isfinite(gradient) & np.isfinite(information.diagonal(0, 1, 2))
    information = np.where(moves[:, :, None] & moves[:, None], information, 0)
    curvature, axes = np.linalg.eigh(information)
    along = np.einsum("pik,pi->pk", axes, np.where(moves, gradient, 0))
    damped = along[:, None] / (curvature.clip(min=0)[:, None] + ladder[..., None])
    steps = np.einsum("pik,prk->pri", axes, damped) * _LENGTHS[:, None]
    longest = [np.inf if unknown.kind == "start" else _LONGEST_STEP for unknown in space.unknowns]
    steps = steps.clip(np.negative(longest), longest)
    return (points[:, None] + steps).clip(space.low, space.high)
