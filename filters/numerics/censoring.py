"""Readings at a sensor's limit, which say only that the true reading is at least that far out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.numerics.gaussian import Innovation
from filterbench.plants.numerics.channels import align
from filterbench.plants.sensors import Limits

_FAR = 10.0  # deviations. Soon after, erfc underflows in float32
_FRACTION_TERMS = 10  # which are exact to round-off beyond `_FAR`
_LOG_ROOT_TURN = 0.5 * math.log(2 * math.pi)


class Tail(NamedTuple):
    """A reading N(m, s²), given that it is past a limit. All is 0 where it is not at a limit."""

    log_probability: Tensor
    shift: Tensor  # of its mean, over s²
    shrinkage: Tensor  # the share of its variance that it loses
    squared: Tensor  # the expected (reading - m)² / s²
    freedom: Tensor  # 1, or 0

    def added_to(self, innovation: Innovation) -> Innovation:
        loglik, squared, freedom, variance = innovation
        return Innovation(
            loglik + self.log_probability, squared + self.squared, freedom + self.freedom, variance
        )


def truncate(
    y: Tensor, limits: Sequence[Limits], means: Sequence[Tensor], cov: Tensor, so_far: Innovation
) -> tuple[list[Tensor], Tensor, Innovation]:
    """Match the two moments of each reading at a limit in turn, and add it to the innovation.

    `means` and `cov` are of all the readings and then of any other variables, such as a state,
    given the exact readings. Each mean may have an axis of particles, if `cov` is theirs alike.
    """
    for each in limits:
        own = cov[each.output]
        variance = own[each.output]
        found = tail(y, each, means[each.output], variance)
        means = [mean + row * found.shift for mean, row in zip(means, own, strict=True)]
        lost = found.shrinkage / torch.where(variance > 0, variance, 1)
        cov = align(cov.flatten(0, 1), lost.ndim + 1).unflatten(0, cov.shape[:2])
        cov = cov - cov[each.output, :, None] * cov[each.output] * lost
        so_far = found.added_to(so_far)
    return list(means), cov, so_far


def tail(y: Tensor, limits: Limits, mean: Tensor, variance: Tensor) -> Tail:
    """`y` is all the readings, `(outputs, runs)`. `mean` and `variance` are of the one limited."""
    is_high, is_low = y[limits.output] >= limits.high, y[limits.output] <= limits.low
    counts = (is_high | is_low) & (variance > 0)
    scale = torch.where(counts, variance, 1).rsqrt()
    gap = torch.where(is_high, limits.high - mean, torch.where(is_low, mean - limits.low, 0))
    edge = gap * scale
    log_probability, excess = upper_tail(edge)
    hazard = edge + excess
    parts = (
        log_probability,
        torch.where(is_high, hazard, -hazard) * scale,
        (hazard * excess).clamp(0, 1),
        1 + edge * hazard,
        torch.ones_like(edge),
    )
    return Tail(*(torch.where(counts, part, 0) for part in parts))


def upper_tail(edge: Tensor) -> tuple[Tensor, Tensor]:
    """Return log P(z > edge) and E[z - edge | z > edge], for a standard normal z."""
    near, far = edge.clamp(max=_FAR), edge.clamp(min=_FAR)
    probability = 0.5 * (near * 0.5**0.5).erfc()
    near_excess = (-0.5 * near.square() - _LOG_ROOT_TURN).exp() / probability - near
    far_excess = torch.zeros_like(far)
    for term in range(_FRACTION_TERMS, 0, -1):  # Laplace's continued fraction
        far_excess = term / (far + far_excess)
    far_log = -0.5 * far.square() - _LOG_ROOT_TURN - (far + far_excess).log()
    is_far = edge > _FAR
    return (
        torch.where(is_far, far_log, probability.log()),
        torch.where(is_far, far_excess, near_excess),
    )
