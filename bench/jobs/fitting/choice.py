"""Which of a likelihood's several maxima to return."""

import logging

import numpy as np

from filterbench.bench.jobs.fitting.likelihood import Likelihood
from filterbench.bench.jobs.fitting.search import Optima

log = logging.getLogger(__name__)

_AS_GOOD = 0.01  # a difference in log-likelihood that means nothing
_SIGMAS = 3  # rather than 2, since a sum that a few rows dominate is far from normal


def choose(likelihood: Likelihood, optima: Optima, strict: bool) -> tuple[int, list[str]]:
    """Return the summit to keep and any warnings, and say how many climbs agree with it."""
    best = int(np.argmax(optima.loglik > optima.loglik.max() - _AS_GOOD))
    has_rival = not strict and best != 0 and np.isfinite(optima.loglik[0])
    doubts = _doubts(likelihood, optima, best) if has_rival else []
    kept = 0 if doubts else best
    agreeing = (abs(optima.loglik - optima.loglik[kept]) < 10 * _AS_GOOD).sum()
    log.info("%d of %d climbs reached this optimum.", agreeing, len(optima.loglik))
    return kept, doubts


def _doubts(likelihood: Likelihood, optima: Optima, best: int) -> list[str]:
    """Return a warning if `best` owes its lead over the plant's own summit to outliers.

    Under a right model a lead L varies from log to log with a variance near 2 L. One that rests
    on a few wild rows varies far more, and can fail Vuong's test however large it is.
    """
    lead = optima.loglik[best] - optima.loglik[0]
    variance, (own_error, best_error) = likelihood.contrast(optima.points[[0, best]])
    is_luck = variance > 8 * lead and lead < _SIGMAS * variance**0.5
    if not (is_luck and own_error < best_error):
        return []
    return [
        f"Another start reached a log-likelihood higher by {lead:.1f} ± {variance**0.5:.1f}, but "
        "it owes that to a few outlying rows and predicts this log worse. The optimum reached "
        "from the plant's own values was kept. Set fit.strict=true to take the highest."
    ]
