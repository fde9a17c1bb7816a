"""Learn from the log how large an unknown is, where the plant's value of it does not say.

Slopes are differences over a small share of an unknown's scale. If that scale is far too large,
they are wrong, and so are the steps and the standard errors. If it is far too small, they vanish.
"""

import math

import numpy as np

from filterbench.bench.jobs.fitting.likelihood import Likelihood
from filterbench.bench.jobs.fitting.space import Space

_FACTORS = 10.0 ** np.arange(-21, 16, 2)  # of an unknown's scale, each tried as a change either way
_FAR_OFF = 100  # a scale that is right to within this factor stays


def of_unsized(likelihood: Likelihood, space: Space) -> dict[int, float]:
    """Return better scales, by their places, for the unknowns whose first guess is 0."""
    places = [index for index, unknown in enumerate(space.unknowns) if not unknown.is_sized]
    return _far_off(likelihood, space, space.origin, places)


def finer_at(likelihood: Likelihood, space: Space, point: np.ndarray) -> dict[int, float]:
    """Return smaller scales for the unknowns that proved far smaller than they were guessed."""
    pairs = enumerate(zip(space.unknowns, space.values(point), strict=True))
    places = [i for i, (u, v) in pairs if u.kind != "variance" and abs(v) < u.scale / _FAR_OFF]
    found = _far_off(likelihood, space, point, places)
    return {index: scale for index, scale in found.items() if scale < space.unknowns[index].scale}


def _far_off(
    likelihood: Likelihood, space: Space, point: np.ndarray, places: list[int]
) -> dict[int, float]:
    """An unknown's scale is the least change in it that alters the errors by about their size."""
    if not places:
        return {}
    values = space.values(point)
    trials = np.tile(point, (len(places), 2 * len(_FACTORS), 1))
    for own, index in zip(trials, places, strict=True):
        unknown = space.unknowns[index]
        changed = values[index] + unknown.scale * np.concatenate([_FACTORS, -_FACTORS])
        own[:, index] = [unknown.encode(value) for value in changed]
    tried = np.vstack([point, *trials.clip(space.low, space.high)])
    loglik, squared, dof = likelihood.totals(tried)
    if not math.isfinite(loglik[0]):
        return {}
    effects = np.abs(loglik[1:] - loglik[0]).reshape(len(places), 2, -1)
    # A filter that diverges on one side only, at any distance, shows an edge and not a size.
    effects = np.where(np.isinf(effects[..., :1]), 0, effects).max(1)
    scales = {}
    for index, effect in zip(places, effects, strict=True):
        large = min((squared[0] + dof[0]) / 4, effect.max() / 2)  # an effect may level off
        factor = _FACTORS[np.argmax(effect >= large)]
        if effect.max() > 1 and not 1 / _FAR_OFF < factor < _FAR_OFF:
            scales[index] = space.unknowns[index].scale * factor / 10
    return scales
