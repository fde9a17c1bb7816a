"""Test whether a filter predicts one sensor as well as it claims, and find where not."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from filterbench.bench.scoring.statistics import Moments, chi_square_interval
from filterbench.bench.scoring.whiteness import whiteness

FALSE_ALARMS = 0.01
"""The share of logs on which a right model is faulted, over all sensors and tests."""

# A long log can prove less than these, but it would change nobody's decision.
NEGLIGIBLE_SIZE = 1.25  # as a factor on the variance
NEGLIGIBLE_BIAS = 0.2  # in predicted deviations
NEGLIGIBLE_CORRELATION = 0.05

_TESTS = 4  # size, bias, whiteness and segments
_MOST_SEGMENTS = 20
_MEDIAN_SQUARE = 0.4549  # of a standard normal


class Innovations(NamedTuple):
    """These are the statistics of one sensor's standardised innovations."""

    samples: int
    mean: float
    mean_square: Sequence[float]  # with its interval; 1 is ideal
    correlation: float  # the largest autocorrelation
    p_value: float  # of the Ljung-Box test

    @classmethod
    def of(cls, z: np.ndarray) -> "Innovations":
        """Summarise standardised innovations `z`, which are `(samples,)` and all finite."""
        square = tuple(map(float, chi_square_interval(np.mean(z**2), np.asarray(len(z)))))
        found = whiteness(z)
        colour = (float(max(found.autocorrelation, key=abs)), found.p_value) if found else (0, 1)
        return cls(len(z), float(z.mean()), square, *colour)

    def faults(self, sensors: int) -> list[str]:
        """Return which of biased, large, small and coloured is beyond chance, and matters."""
        level, square, size = _level(sensors), self.mean_square[0], self.samples
        spread = math.sqrt(max(square - self.mean**2, 1))
        bias_chance = 2 * special.ndtr(-abs(self.mean) * math.sqrt(size) / spread)
        above = special.chdtrc(size, size * square)
        # Far in its tail, the Ljung-Box test understates chance on all but long logs.
        is_patterned = self.p_value < level / 10
        found = {
            "biased": bias_chance < level and abs(self.mean) > NEGLIGIBLE_BIAS,
            "large": 2 * above < level and square > NEGLIGIBLE_SIZE,
            "small": 2 * (1 - above) < level and square < 1 / NEGLIGIBLE_SIZE,
            "coloured": is_patterned and abs(self.correlation) >= NEGLIGIBLE_CORRELATION,
        }
        return [name for name, is_found in found.items() if is_found]


class Persistence(NamedTuple):
    """This compares a filter's one-step RMSE with that of repeating the last reading."""

    rmse: float
    of_persistence: float
    standing: str  # better, worse or level, by the 95% interval of the paired difference


def changes(measured: np.ndarray) -> np.ndarray:
    """Return each reading less the one before it in its run, `(runs, rows)`."""
    return measured - pd.DataFrame(measured.T).ffill().shift().to_numpy().T


def drawn_beyond(edge: np.ndarray) -> np.ndarray:
    """Draw standard normal numbers above `edge`, to stand for readings that a sensor has clipped.

    A right model's innovations are then standard normal again (Dunn and Smyth's residuals).
    """
    log_share = -np.random.default_rng(0).exponential(size=edge.shape)
    return -special.ndtri_exp(special.log_ndtr(-edge) + log_share)


def against_persistence(change: np.ndarray, error: np.ndarray) -> Persistence | None:
    """Compare prediction errors with the readings' changes: `(runs, rows)`, NaN if unread."""
    both = np.isfinite(change) & np.isfinite(error)
    if both.sum() < 2:
        return None
    own, naive = (errors[both].clip(-1e70, 1e70) ** 2 for errors in (error, change))
    gap = Moments.of(own - naive).interval()
    standing = "better" if gap.high < 0 else "worse" if gap.low > 0 else "level"
    return Persistence(math.sqrt(own.mean()), math.sqrt(naive.mean()), standing)


def anomalous_segments(z: np.ndarray, sensors: int) -> list[slice]:
    """Return the segments of `z` that are far larger than the rest, worst first.

    This is Page's cumulative sum of the log-likelihood ratio of a doubled deviation. On n samples
    of a right model, it passes log(n / level) with a chance of at most `level`.
    """
    usual = max(1, np.median(z**2) / _MEDIAN_SQUARE)
    threshold = math.log(len(z) / _level(sensors))
    # The cap keeps two wild readings from making one segment of all that lies between them.
    evidence = np.minimum(3 / 8 * z**2 / usual - math.log(2), threshold + 1)
    found: list[slice] = []
    while len(found) < _MOST_SEGMENTS:
        total = np.concatenate([[0], evidence.cumsum()])
        gain = total - np.minimum.accumulate(total)
        if gain[end := int(gain.argmax())] < threshold:
            break
        found.append(slice(int(total[:end].argmin()), end))
        evidence[found[-1]] = -threshold
    return sorted(found, key=lambda part: -np.sum(z[part] ** 2))


def _level(sensors: int) -> float:
    return FALSE_ALARMS / (_TESTS * sensors)
