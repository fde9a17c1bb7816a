"""The Kalman update, with all that a plant declares of its sensors: angles and saturation."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.numerics import censoring, linalg
from filterbench.filters.numerics.gaussian import (
    Gaussian,
    Innovation,
    Linearisation,
    condition_with_gain,
    present_cholesky,
)
from filterbench.filters.numerics.linalg import matmul, matvec, transpose
from filterbench.plants.plant import Plant
from filterbench.plants.sensors import Sensors
from filterbench.plants.structure import sensors_of


class Correction(NamedTuple):
    posterior: Gaussian  # whose mean is the prior's plus `shift`, and so is not wrapped
    innovation: Innovation
    shift: Tensor  # (states, runs)


def correct(
    model: Plant, prior: Gaussian, sensor: Linearisation, y: Tensor, inflation: Tensor | None = None
) -> Correction:
    """Update `prior` with `y`.

    `inflation`, `(outputs, runs)`, is added to the sensors' variances, and where it is infinite
    the reading is left out. The innovation is that of every reading, with no inflation.
    """
    if inflation is not None:
        weighted = correct(model, prior, *inflated(sensor, y, inflation))
        return weighted._replace(innovation=correct(model, prior, sensor, y).innovation)
    sensors = sensors_of(model)
    exact, space = sensors.within_limits(y), sensors.space
    posterior, innovation, gain = condition_with_gain(prior, sensor, exact, space)
    error = torch.where(exact == exact, space.subtract(exact, sensor.predicted), 0)
    plain = Correction(posterior, innovation, matvec(gain, error))
    return _with_tails(sensors, prior, sensor, y, error, plain) if sensors.limits else plain


def inflated(
    sensor: Linearisation, y: Tensor, inflation: Tensor | None
) -> tuple[Linearisation, Tensor]:
    """Return the sensor with any `inflation` in its noise, and the readings that are left."""
    if inflation is None:
        return sensor, y
    is_out = inflation == math.inf
    noise = sensor.noise + linalg.identity(len(y), y) * torch.where(is_out, 0, inflation)
    return sensor._replace(noise=noise), torch.where(is_out, torch.nan, y)


def _with_tails(
    sensors: Sensors,
    prior: Gaussian,
    sensor: Linearisation,
    y: Tensor,
    error: Tensor,
    plain: Correction,
) -> Correction:
    """Add the readings at a limit to `plain`, which is the update by the exact readings.

    The noisy readings join the state, so that the sensors' noises may be correlated.
    """
    spread, cross = sensor.carry(prior.cov).cov, matmul(sensor.jacobian, prior.cov)
    factor = present_cholesky(spread, sensors.within_limits(y))
    gain = linalg.gain(factor, spread)
    spread, cross = spread - matmul(gain, spread), cross - matmul(gain, cross)
    cov = torch.cat(
        [torch.cat([spread, cross], 1), torch.cat([transpose(cross), plain.posterior.cov], 1)]
    )
    means = [*(sensor.predicted + matvec(gain, error)), *plain.shift]
    means, cov, innovation = censoring.truncate(y, sensors.limits, means, cov, plain.innovation)
    shift, cov = torch.stack(means[len(y) :]), linalg.symmetrise(cov[len(y) :, len(y) :])
    return Correction(Gaussian(prior.mean + shift, cov), innovation, shift)
