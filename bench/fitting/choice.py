"""Which of a likelihood's several maxima to return."""

import numpy as np

from filterbench.bench.fitting.likelihood import Likelihood
from filterbench.bench.fitting.search import Summits

AS_GOOD = 0.01
"""A difference in log-likelihood that means nothing."""
_SIGMAS = 3  # rather than 2, since a sum that a few rows dominate is far from normal


def choose(likelihood: Likelihood, summits: Summits, strict: bool) -> tuple[int, list[str]]:
    """Return the highest summit, or the plant's own if the highest owes its lead to outliers.

    Under a right model a lead L varies from log to log with a variance near 2 L. One that rests
    on a few wild rows varies far more, and can fail Vuong's test however large it is.
    """
    best = int(np.argmax(summits.loglik > summits.loglik.max() - AS_GOOD))
    if strict or best == 0 or not np.isfinite(summits.loglik[0]):
        return best, []
    lead = summits.loglik[best] - summits.loglik[0]
    variance, (own_error, best_error) = likelihood.contrast(summits.points[[0, best]])
    is_luck = variance > 8 * lead and lead < _SIGMAS * variance**0.5
    if not (is_luck and own_error < best_error):
        return best, []
    return 0, [
        f"Another start reached a log-likelihood higher by {lead:.1f} ± {variance**0.5:.1f}, but "
        "it owes that to a few outlying rows and predicts this log worse. The optimum reached "
        "from the plant's own values was kept. Set fit.strict=true to take the highest."
    ]
