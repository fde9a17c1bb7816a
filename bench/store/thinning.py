"""Shorten a long curve without losing its peaks."""

import math
from collections.abc import Sequence

import numpy as np


def rows_with_peaks(signals: Sequence[np.ndarray], most: int) -> np.ndarray:
    """Choose at most so many rows, in order, for signals of one length.

    Each of some equal stretches keeps its first row, and those where any signal is lowest and
    highest. The last row stays too.
    """
    if (rows := len(signals[0])) <= most:
        return np.arange(rows)
    length = math.ceil(rows / ((most - 1) // (1 + 2 * len(signals))))
    starts = np.arange(0, rows, length)
    padded = np.pad(np.nan_to_num(signals), ((0, 0), (0, -rows % length)), mode="edge")
    stretches = padded.reshape(len(signals), len(starts), length)
    peaks = starts + np.r_[stretches.argmin(axis=-1), stretches.argmax(axis=-1)]
    return np.unique(np.r_[starts, peaks.ravel(), rows - 1])
