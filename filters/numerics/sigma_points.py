"""The unscented transform: a few weighted points that carry a mean and a covariance."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import Gaussian, Linearisation
from filterbench.filters.numerics.linalg import matmul, transpose
from filterbench.plants.numerics.space import FLAT, Space


class Rule(NamedTuple):
    """A rule places a standard normal's points: any centre, then + and - along each axis."""

    offsets: Tensor  # (dimensions, points, 1 or runs)
    mean_weights: Tensor  # (points, 1 or runs)
    cov_weights: Tensor  # (points, 1 or runs)


def unscented_rule(size: int, alpha: float, beta: float, kappa: float, like: Tensor) -> Rule:
    """Return the scaled rule of Julier and Uhlmann. A centre that has no weight is left out."""
    spread_squared = alpha**2 * (size + kappa)
    centre = 1 - size / spread_squared
    centres = [centre, centre + (1 - alpha**2 + beta)]
    count = int(any(centres))
    axes = linalg.identity(size, like) * spread_squared**0.5
    offsets = torch.cat([like.new_zeros(size, count, 1), axes, -axes], dim=1)
    outer = like.new_full((2 * size, 1), 0.5 / spread_squared)
    return Rule(offsets, *(torch.cat([like.new_full((count, 1), w), outer]) for w in centres))


def with_centre(rule: Rule) -> Rule:
    """Return the rule with the mean as its first point, if only at no weight."""
    if len(rule.mean_weights) % 2:
        return rule
    return Rule(*(torch.cat([torch.zeros_like(part[..., :1, :]), part], -2) for part in rule))


def about_centre(images: Tensor, space: Space) -> Tensor:
    """Unwrap the images of a rule's points about that of its centre, so they can be averaged."""
    return images if space.is_flat else space.unwrap(images, images[:, 0])


def deviations(cholesky_factor: Tensor, offsets: Tensor) -> Tensor:
    """Return the points' distances from the mean, `(n, points, runs)`."""
    return matmul(cholesky_factor, offsets)


def moments(points: Tensor, rule: Rule) -> Gaussian:
    """Return the weighted mean and covariance of `(n, points, runs)`."""
    mean = linalg.matvec(points, rule.mean_weights)
    return Gaussian(mean, scatter(points, mean, rule.cov_weights))


def weighted_moments(points: Tensor, weights: Tensor, space: Space = FLAT) -> Gaussian:
    """Return the mean and covariance of a sample whose weights are `(points, 1 or runs)`."""
    mean = linalg.matvec(space.for_averaging(points, weights), weights)
    return Gaussian(mean, scatter(points, mean, weights, space))


def mixture_moments(parts: Gaussian, weights: Tensor, space: Space = FLAT) -> Gaussian:
    """Return the moments of a mixture of Gaussians, whose means are `(n, parts, runs)`."""
    mean, spread = weighted_moments(parts.mean, weights, space)
    return Gaussian(mean, spread + linalg.symmetrise((parts.cov * weights).sum(2)))


def scatter(points: Tensor, centre: Tensor, weights: Tensor, space: Space = FLAT) -> Tensor:
    """Return the weighted second moment of `points` about `centre`, `(n, n, runs)`."""
    centred = space.subtract(points, centre[:, None])
    return linalg.symmetrise(matmul(centred * weights, transpose(centred)))


def regress(
    function: Callable[[Tensor], Tensor], belief: Gaussian, rule: Rule, space: Space = FLAT
) -> Linearisation:
    """Linearise `function` by regression on the points. The residual becomes the noise.

    `space` is that of the function's results.
    """
    rule = rule if space.is_flat else with_centre(rule)
    factor = linalg.cholesky(belief.cov)
    spread = deviations(factor, rule.offsets)
    images = about_centre(function(belief.mean[:, None] + spread), space)
    predicted = linalg.matvec(images, rule.mean_weights)
    centred = images - predicted[:, None]
    whitened_jacobian = matmul(rule.offsets * rule.cov_weights, transpose(centred))
    jacobian = transpose(linalg.solve_upper(factor, whitened_jacobian))
    residual = centred - matmul(jacobian, spread)
    noise = matmul(residual * rule.cov_weights, transpose(residual))
    return Linearisation(predicted, jacobian, noise)
