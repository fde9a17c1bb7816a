"""Test whether a filter's innovations are white."""

from typing import NamedTuple

import numpy as np
from scipy import special

LAGS = 30


class Whiteness(NamedTuple):
    samples: int
    autocorrelation: np.ndarray  # (lags,), from lag 1
    p_value: float  # of the Ljung-Box test


def whiteness(standardised: np.ndarray) -> Whiteness | None:
    """Judge innovations `(rows,)` over their predicted spread, if there are enough to judge.

    Rows with no measurement are left out: what remains of white noise is white.
    """
    z = standardised[np.isfinite(standardised)]
    size, lags = len(z), np.arange(1, min(LAGS, len(z) // 5) + 1)
    if not len(lags) or not z.std() > 0:
        return None
    centred = z - z.mean()
    correlation = np.array([centred[k:] @ centred[:-k] for k in lags]) / (centred @ centred)
    statistic = size * (size + 2) * (correlation**2 / (size - lags)).sum()
    p_value = float(special.chdtrc(len(lags), statistic))
    return Whiteness(size, correlation, p_value)
