"""How far along a plant a reading may move an ensemble."""

import functools
from typing import NamedTuple

import numpy as np


class Site(NamedTuple):
    position: float | None
    period: float | None = None


def gaspari_cohn(z: np.ndarray) -> np.ndarray:
    """Return equation 4.10 of Gaspari and Cohn (1999), which falls from 1 at 0 to 0 at 2."""
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * np.maximum(z, 1))
    return np.select([z <= 1, z < 2], [near, far], 0)


@functools.lru_cache(maxsize=16)
def taper(states: tuple[Site, ...], sensors: tuple[float | None, ...], radius: float) -> np.ndarray:
    """Return each sensor's weight on each state and then on each sensor. With no position it is 1.

    A sensor has the period of the state that is nearest to it.
    """
    positions, periods = np.array(states, float).T
    origins = np.array(sensors, float)[:, None]
    nearest = np.nan_to_num(abs(positions - origins), nan=np.inf).argmin(1)
    positions, periods = np.append(positions, origins), np.append(periods, periods[nearest])
    apart = abs(positions - origins)
    apart = np.fmin(apart, abs((apart + periods / 2) % periods - periods / 2))
    return gaspari_cohn(np.nan_to_num(apart) / radius)
