"""Compute means and their intervals, in constant memory."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

CONFIDENCE = 0.95


class Interval(NamedTuple):
    """A figure and the edges of its 95% interval: numbers, or arrays of one shape."""

    value: Any
    low: Any
    high: Any


class Moments(NamedTuple):
    """The count, mean and sum of squared deviations of a sample, element by element."""

    size: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, sample: ArrayLike) -> "Moments":
        """Summarise the last axis, leaving out NaN."""
        values = np.asarray(sample, dtype=np.float64)
        size = np.isfinite(values).sum(-1)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = np.where(np.isfinite(values), values, 0).sum(-1) / np.maximum(size, 1)
            squares = np.where(np.isfinite(values), (values - mean[..., None]) ** 2, 0)
        return cls(size, mean, squares.sum(-1))

    def merge(self, other: "Moments") -> "Moments":
        """Return the moments of both samples together (Chan, Golub and LeVeque)."""
        size = self.size + other.size
        share, gap = other.size / np.maximum(size, 1), other.mean - self.mean
        with np.errstate(over="ignore", invalid="ignore"):
            scatter = self.scatter + other.scatter + gap**2 * self.size * share
        return Moments(size, self.mean + gap * share, scatter)

    def interval(self) -> Interval:
        """Return the mean with Student's interval. One value has no interval, and none no mean."""
        dof = np.where(self.size > 1, self.size - 1, np.nan)
        quantile = special.stdtrit(dof, (1 + CONFIDENCE) / 2)
        half = quantile * np.sqrt(self.scatter / dof / np.maximum(self.size, 1))
        mean = np.where(self.size > 0, self.mean, np.nan)
        return Interval(mean, mean - half, mean + half)


NOTHING = Moments.of([])


def log_ratio(errors: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Compare two filters' errors `(variables, ..., runs)` run by run, free of units."""
    # The floor stops a variable that both know to round-off from deciding between them.
    floor = 1e-9 * np.fmax.reduce(np.maximum(errors, reference)) + 1e-300
    pooled = Moments.of(np.moveaxis(np.log((errors + floor) / (reference + floor)), 0, -1))
    return np.where(pooled.size, pooled.mean, np.nan)


def chi_square_interval(ratio: np.ndarray, dof: np.ndarray) -> Interval:
    """Return the interval of a variance ratio that rests on `dof` independent squares."""
    tail = (1 - CONFIDENCE) / 2
    low, high = (ratio * dof / special.chdtri(dof, p) for p in (tail, 1 - tail))
    return Interval(ratio, low, high)
