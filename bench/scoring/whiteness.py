"""Whether a filter's innovations are white and of the size that it claims."""

from typing import NamedTuple

import numpy as np
from scipy import special

from filterbench.bench.scoring.statistics import CONFIDENCE, chi_square_interval

LAGS = 30
NEGLIGIBLE_CORRELATION = 0.05
"""A long log can prove a smaller one, but no filter would gain from it."""


class Whiteness(NamedTuple):
    samples: int
    mean: float
    mean_square: tuple[float, ...]  # with its interval; 1 is ideal
    autocorrelation: np.ndarray  # (lags,), from lag 1
    p_value: float  # of the Ljung-Box test

    @property
    def is_white(self) -> bool:
        negligible = np.abs(self.autocorrelation).max() < NEGLIGIBLE_CORRELATION
        return bool(self.p_value >= 1 - CONFIDENCE or negligible)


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
    square = tuple(map(float, chi_square_interval(np.mean(z**2), np.asarray(size))))
    p_value = float(special.chdtrc(len(lags), statistic))
    return Whiteness(size, float(z.mean()), square, correlation, p_value)
