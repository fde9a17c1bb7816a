"""Take the highest of a likelihood's maxima, and look for a rival to it."""

import logging

import numpy as np

from filterbench.bench.jobs.fitting.likelihood import Likelihood
from filterbench.bench.jobs.fitting.search import Optima

log = logging.getLogger(__name__)

_AS_GOOD = 0.01  # a difference in log-likelihood that means nothing
_SAME_OPTIMUM = 0.1  # how far apart two climbs to one optimum may stop
_SIGMAS = 3  # rather than 2, since a sum that a few rows dominate is far from normal


def highest(optima: Optima) -> int:
    """Return the highest optimum, the earliest of equals, and say how many climbs reached it."""
    best = int(np.argmax(optima.loglik > optima.loglik.max() - _AS_GOOD))
    agreeing = (abs(optima.loglik - optima.loglik[best]) < _SAME_OPTIMUM).sum()
    log.info("%d of %d climbs reached this optimum.", agreeing, len(optima.loglik))
    return best


def rival_warnings(likelihood: Likelihood, optima: Optima, best: int) -> list[str]:
    """Warn if the log cannot tell `best` from the plant's own optimum, by Vuong's test.

    Only the first climb can be a rival, since the search gives up any other that falls behind.
    """
    lead = optima.loglik[best] - optima.loglik[0]
    if optima.climbing[0] or not _SAME_OPTIMUM < lead < np.inf:
        return []
    variance, (own_error, best_error) = likelihood.contrast(optima.points[[0, best]])
    if lead >= _SIGMAS * variance**0.5:
        return []
    return [
        "The likelihood has a rival optimum, reached from the plant's own values. Its "
        f"log-likelihood is lower by {lead:.1f} ± {variance**0.5:.1f}, which may be chance, and it "
        f"predicts this log {'better' if own_error < best_error else 'worse'} one step ahead. The "
        "highest was kept. Fit with fit.starts=1 to get the rival, and compare the two on "
        "another log."
    ]
