"""How far to trust a reading that lies z deviations from its prediction."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import Gaussian, Linearisation
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of


class Weighting(NamedTuple):
    widening: Callable[[Tensor, float], Tensor]  # from z² and the constant, to 1 / weight
    constant: float


WEIGHTINGS = {
    # Huber (1964), and Masreliez and Martin (1977).
    "huber": Weighting(lambda z2, c: (z2 / (c * c)).clamp(min=1).sqrt(), 1.345),
    # Bar-Shalom and Fortmann (1988).
    "gate": Weighting(lambda z2, c: torch.where(z2 > c * c, torch.inf, torch.ones_like(z2)), 3.0),
    # The reweighting step for Student's t with c degrees of freedom.
    "student": Weighting(lambda z2, c: (c + z2) / (c + 1), 4.0),
}


def for_fitting(weighting: Weighting) -> Weighting:
    """Widen a reading beyond c deviations just enough to put it at c, where c is at least 3.

    Its likelihood then no longer depends on the noise levels. With a filter's own weights, one wild
    reading would still inflate R, and a gate would pay for shrinking R until all are left out.
    """
    return Weighting(lambda z2, c: z2 / (c * c), max(weighting.constant, 3.0))


def variance_inflation(
    weighting: Weighting | None, model: Plant, prior: Gaussian, sensor: Linearisation, y: Tensor
) -> Tensor | None:
    """Return (1 / weight - 1) S[i, i], to add to each sensor's variance, `(outputs, runs)`.

    Each channel is judged alone. Whitening first would smear one bad reading over the others.
    With no `weighting`, the result is None.
    """
    if weighting is None:
        return None
    variance = linalg.diagonal(sensor.carry(prior.cov).cov)
    counts = (y == y) & (variance > 0)
    error = torch.where(counts, sensors_of(model).error(y, sensor.predicted), 0)
    squared = error.square() / torch.where(counts, variance, 1)
    widening = weighting.widening(squared, weighting.constant)
    return (widening - 1).clamp(min=0) * variance


def downweighted(inflation: Tensor, y: Tensor) -> Tensor:
    """Return the share of the readings present that are downweighted, or NaN if there are none."""
    return (inflation > 0).to(y.dtype).sum(0) / (y == y).to(y.dtype).sum(0)
