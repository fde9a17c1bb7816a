"""The Rauch-Tung-Striebel recursion, for many rows at once."""

from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import Gaussian, Linearisation
from filterbench.filters.numerics.linalg import matmul, matvec, sandwich, transpose


class Link(NamedTuple):
    """If smoothing makes a later row N(its mean + d, P), this row is its own mean plus
    N(shift + gain d, cov + gain P gain'). The last axis runs over rows, then runs within a row.
    """

    gain: Tensor  # (n, n, rows * runs)
    shift: Tensor  # (n, rows * runs)
    cov: Tensor  # (n, n, rows * runs)


def link(cov: Tensor, dynamics: Linearisation, correction: Tensor, epsilon: float) -> Link:
    """Link rows of covariance `cov` to the next ones, whose updates moved them by `correction`."""
    cross = matmul(dynamics.jacobian, cov)
    spread = matmul(cross, transpose(dynamics.jacobian)) + dynamics.noise
    # Where no noise refills a direction that has all but collapsed, the gain would magnify
    # round-off at every row. Such a direction is given up sooner.
    fresh = linalg.diagonal(linalg.cholesky(dynamics.noise)).square()
    is_refilled = (fresh > epsilon * linalg.diagonal(spread)).all(0)
    noise, tolerance = dynamics.noise, epsilon**0.7
    if len(cov) <= linalg.SMALL:
        exact, pruned = linalg.cholesky(spread), linalg.cholesky(spread, tolerance)
        factor = torch.where(is_refilled, exact, pruned)
    else:
        # LAPACK cannot skip a direction, so it is drowned in a little noise. The next row's
        # covariance lacks that noise, which is why it counts twice.
        lift = torch.where(is_refilled, 0, tolerance * spread * linalg.identity(len(cov), cov))
        factor, noise = linalg.cholesky(spread + lift), noise + 2 * lift
    gain = linalg.gain(factor, cross)
    rest = linalg.identity(len(gain), gain) - matmul(gain, dynamics.jacobian)
    return Link(gain, matvec(gain, correction), sandwich(rest, cov) + sandwich(gain, noise))


def unwind(links: Link, last: Gaussian) -> Gaussian:
    """Return each row's shift and covariance, given those of the row after the last.

    Links compose, so doubling their reach takes log2(rows) passes instead of one for each row.
    """
    reach = last.mean.shape[-1]
    ends = Link(torch.zeros_like(last.cov), *last)
    gain, shift, cov = (torch.cat(parts, -1) for parts in zip(links, ends, strict=True))
    while reach < shift.shape[-1]:
        near = gain[..., :-reach]
        shift[..., :-reach] += matvec(near, shift[..., reach:])
        cov[..., :-reach] += sandwich(near, cov[..., reach:])
        gain[..., :-reach] = matmul(near, gain[..., reach:])
        reach *= 2
    count = links.shift.shape[-1]
    return Gaussian(shift[..., :count], linalg.symmetrise(cov[..., :count]))
