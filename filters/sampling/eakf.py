"""The serial ensemble adjustment Kalman filter."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.assumptions import sensor_noise
from filterbench.filters.numerics import censoring, linalg, localisation
from filterbench.filters.numerics.censoring import Tail
from filterbench.filters.numerics.gaussian import Innovation
from filterbench.filters.sampling.enkf import EnKF, Ensemble
from filterbench.plants.checks import as_number
from filterbench.plants.errors import InputError
from filterbench.plants.features import variables
from filterbench.plants.numerics.space import wrap_angle
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of
from filterbench.plants.variables import Output, State


class _Members(NamedTuple):
    """The channels are the states and then the outputs, which each reading moves together."""

    mean: Tensor  # (channels, runs)
    deviations: Tensor  # (members, channels, runs)

    def covariance_with(self, channel: int) -> Tensor:
        own = self.deviations[:, channel, None]
        return (self.deviations * own).sum(0) / (len(own) - 1)


@dataclass(frozen=True)
class EAKF(EnKF):
    """The members take in one reading at a time, with no draw and no factorisation (Anderson,
    2001; Whitaker and Hamill, 2002). With A their deviations, and a those in that output,

    s = var(a) + r,  K = taper cov(A, a) / s,  x <- x + K (y - h),  A <- A - K a / (1 + √(r / s)).

    The taper falls with the distance between two signals' positions, to zero at twice `radius`.
    """

    radius: float | None = None

    @property
    def name(self) -> str:
        return "eakf"

    def check(self, model: Plant) -> None:
        super().check(model)
        noise = sensor_noise(model)
        if (noise * (1 - linalg.identity(len(noise), noise))).any():
            raise InputError(
                "eakf needs sensors with independent noises, and plant.R is not diagonal. Use enkf."
            )
        if self.radius is None:
            return
        as_number("radius", self.radius, above=0)
        for signals in (variables(model, State), variables(model, Output)):
            if all(each.position is None for each in signals):
                kind = signals[0].kind
                raise InputError(
                    f"eakf's radius needs positions, and the {kind} of {model.name} have "
                    f"none. Give them as plant.{kind}.NAME.position, or leave out the radius."
                )

    def _assimilate(
        self, model: Plant, state: Ensemble, outputs: Tensor, y: Tensor
    ) -> tuple[Ensemble, Innovation]:
        (x, key), sensors = state, sensors_of(model)
        noise, taper = linalg.diagonal(self._scaled_sensor_noise(model)), self._taper(model, y)
        joint = torch.cat([x, outputs]).transpose(0, 1)
        members = _Members(mean := joint.mean(0), joint - mean)
        before = members.deviations[:, len(x) :].square().sum(0) / (len(joint) - 1) + noise
        zero = torch.zeros_like(y[0])
        innovation = Innovation(zero, zero, zero, before)
        # A variance this far below the first one is round-off, as after a perfect sensor's twin.
        least = before * (len(joint) * torch.finfo(y.dtype).eps) ** 1.5

        exact = sensors.within_limits(y)
        turns = [(output, None) for output in range(len(y))]
        for output, limits in [*turns, *((each.output, each) for each in sensors.limits)]:
            channel = len(x) + output
            cross = members.covariance_with(channel)
            predicted, variance = members.mean[channel], cross[channel] + noise[output]
            variance = torch.where(variance <= least[output], 0, variance)
            if limits:
                reading = censoring.tail(y, limits, predicted, variance)
            else:
                error = exact[output] - predicted
                error = wrap_angle(error) if output in sensors.space.angles else error
                reading = _exact_reading(error, variance)
            cross = cross if taper is None else cross * taper[output, :, None]
            members = _adjusted(members, channel, cross, reading, noise[output], variance)
            innovation = reading.added_to(innovation)
        return ((members.mean + members.deviations).transpose(0, 1)[: len(x)], key), innovation

    def _taper(self, model: Plant, like: Tensor) -> Tensor | None:
        """Return `(outputs, channels)`."""
        if self.radius is None:
            return None
        states = (localisation.Site(x.position, x.period) for x in variables(model, State))
        sensors = (each.position for each in variables(model, Output))
        weights = localisation.taper(tuple(states), tuple(sensors), float(self.radius))
        return like.new_tensor(weights.tolist())


def _exact_reading(error: Tensor, variance: Tensor) -> Tail:
    """Describe a reading as `censoring` does one at a limit. If it is missing, all is zero."""
    counts = (error == error) & (variance != 0)
    error, variance = torch.where(counts, error, 0), torch.where(counts, variance, 1)
    shift, count = error / variance, counts.to(error.dtype)
    log_density = -0.5 * (error * shift + count * (2 * torch.pi * variance).log())
    return Tail(log_density, shift, count, error * shift, count)


def _adjusted(
    members: _Members, channel: int, cross: Tensor, reading: Tail, noise: Tensor, variance: Tensor
) -> _Members:
    """Shift the members, and draw them together until they have the Kalman update's covariance."""
    variance, share = torch.where(variance > 0, variance, 1), reading.shrinkage
    narrowing = share / (variance * (1 + (1 - share + share * noise / variance).sqrt()))
    mean, deviations = members
    return _Members(
        mean + cross * reading.shift,
        deviations - deviations[:, channel, None] * (cross * narrowing),
    )
