"""Choose ancestors, `(particles, runs)`, in proportion to weights of the same shape.

Each scheme finds how many offspring the first i particles have together. Ancestors follow from
that by a scatter and a running sum, which is several times faster than searching for each.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from filterbench.filters.numerics import random
from filterbench.filters.numerics.random import RandomKey


def normalise(log_weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return weights that sum to one, and the log of the sum. With none above zero, NaN."""
    peak = log_weights.amax(0)
    weights = (log_weights - peak).exp()
    total = weights.sum(0)
    return weights * (1 / total), peak + total.log()


def resample(scheme: str, key: RandomKey, weights: Tensor) -> tuple[RandomKey, Tensor]:
    key, offspring = SCHEMES[scheme](key, weights.double())
    return key, _ancestors([offspring])


def resample_groups(key: RandomKey, groups: Sequence[Tensor]) -> tuple[RandomKey, Tensor, Tensor]:
    """Systematically, from groups of weights laid end to end, choose as many as one group has.

    Return each ancestor's group, and its place there. The groups stay apart, because a kernel has
    no loop that joins two arrays.
    """
    count, sums = len(groups[0]), list[Tensor]()
    for weights in groups:
        sums.append(weights.double().cumsum(0) + (sums[-1][-1] if sums else 0))
    key, offset = random.uniform(key)
    chosen = _ancestors([(count * (each / sums[-1][-1]) - offset).ceil() for each in sums])
    group = sum((chosen >= count * n for n in range(1, len(groups))), torch.zeros_like(chosen))
    return key, group, chosen - count * group


def _ancestors(groups: Sequence[Tensor]) -> Tensor:
    """Return the ancestors, given the running count of offspring through group after group."""
    count, runs = groups[0].shape
    marks = groups[0].new_zeros(count + 1, runs, dtype=torch.int64)
    for offspring in groups:
        # A failed run has NaN here, and must still give indices that exist.
        edges = torch.where(offspring >= 0, offspring, count).clamp(max=count).long()
        marks = marks.scatter_add(0, edges, torch.ones_like(edges))
    return marks[:count].cumsum(0).clamp(max=count * len(groups) - 1)


def _systematic(key: RandomKey, weights: Tensor) -> tuple[RandomKey, Tensor]:
    key, offset = random.uniform(key)
    return key, (len(weights) * _cumulative(weights) - offset).ceil()


def _stratified(key: RandomKey, weights: Tensor) -> tuple[RandomKey, Tensor]:
    count = len(weights)
    key, offsets = random.uniform(key, count)
    reach = count * _cumulative(weights)
    stratum = reach.nan_to_num().floor().clamp(max=count - 1)
    return key, stratum + (offsets.gather(0, stratum.long()) < reach - stratum)


def _multinomial(key: RandomKey, weights: Tensor) -> tuple[RandomKey, Tensor]:
    return _draw(key, weights, torch.full_like(weights[0], len(weights)))


def _residual(key: RandomKey, weights: Tensor) -> tuple[RandomKey, Tensor]:
    expected = weights * (len(weights) / weights.sum(0))
    certain = expected.floor().cumsum(0)
    key, drawn = _draw(key, expected.frac(), len(weights) - certain[-1])
    return key, certain + drawn


def _draw(key: RandomKey, weights: Tensor, draws: Tensor) -> tuple[RandomKey, Tensor]:
    """Make `draws`, `(runs,)`, independent choices. Exponential gaps give them ready sorted."""
    key, uniform = random.uniform(key, len(weights) + 1)
    sums = (-uniform.double().log()).cumsum(0)
    end = sums.gather(0, draws.nan_to_num().clamp(0, len(weights)).long()[None])
    reach = _cumulative(weights).nan_to_num() * end
    return key, torch.searchsorted(sums.T.contiguous(), reach.T.contiguous()).T.double()


def _cumulative(weights: Tensor) -> Tensor:
    """Return the running sum, scaled to end at exactly one so that no draw can fall past it."""
    sums = weights.cumsum(0)
    return sums / sums[-1]


SCHEMES: dict[str, Callable[[RandomKey, Tensor], tuple[RandomKey, Tensor]]] = {
    "systematic": _systematic,
    "stratified": _stratified,
    "multinomial": _multinomial,
    "residual": _residual,
}
