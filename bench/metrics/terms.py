"""Compute what a row adds to a metric, where that takes more than a line of the table."""

import math

import torch
from torch import Tensor

from filterbench.bench.metrics.rows import OfInterest, Quantity, Rows, known_sum
from filterbench.filters.numerics import linalg
from filterbench.filters.numerics.gaussian import mahalanobis
from filterbench.plants.numerics.channels import with_run_axis

Z_95 = 1.959963984540054
"""The half-width of a Gaussian's 95% interval, in standard deviations."""


def squared_truth(quantity: Quantity) -> Tensor | None:
    return None if quantity.truth is None else quantity.truth.square()


def has_settled(quantity: Quantity) -> Tensor | None:
    return quantity.error.abs() <= quantity.settling_band if quantity.settling_band > 0 else None


def spatial_rmse(rows: Rows) -> Tensor | None:
    """Return the root of the mean squared error over the quantities."""
    if not (squares := [quantity.squared_error for quantity in rows.quantities().values()]):
        return None
    total, count = known_sum(torch.stack(squares))
    return (total / count).sqrt()


def coverage(rows: Rows, deviations: float) -> dict[str, Tensor]:
    """Return for each state whether its error lies within so many standard deviations."""
    if (states := rows.state_errors) is None:
        return {}
    inside = states.error.square() <= deviations**2 * states.variance + states.round_off
    return dict(zip(states.names, _indicator(inside, states.error), strict=True))


def nees(rows: Rows) -> tuple[Tensor, Tensor] | None:
    """Return the squared Mahalanobis distance of the error, and its degrees of freedom."""
    if rows.state_errors is None:
        return None
    _, error, cov, variance, round_off = rows.state_errors
    # Leaving out the states that have no truth in a row gives the others' marginal.
    known = error == error
    alive = torch.where(known, (variance > round_off).to(cov.dtype), 0)
    root = linalg.cholesky((cov * alive * alive[:, None]).flatten(2), rows.epsilon**0.5)
    squared, rank = mahalanobis(root, torch.where(known, error, 0).flatten(1))
    return squared.view(error.shape[1:]), rank.view(error.shape[1:])


def nis(rows: Rows) -> tuple[Tensor, Tensor] | None:
    """Return the squared Mahalanobis distance of the innovation, and its degrees of freedom."""
    innovation = rows.estimate.innovation
    return None if innovation is None else (innovation.squared, innovation.freedom)


def loglik(rows: Rows) -> Tensor | None:
    return None if rows.estimate.innovation is None else rows.estimate.innovation.loglik


def is_out_of_bounds(rows: Rows) -> Tensor | None:
    if (mean := rows.estimate.mean) is None:
        return None
    bounds = rows.model.lower, rows.model.upper
    lower, upper = (with_run_axis(bound, 1)[:, None] for bound in bounds)
    excess = torch.maximum(lower - mean, mean - upper).amax(0)
    return _indicator(excess > 0, excess)


def is_in_wrong_mode(rows: Rows) -> Tensor | None:
    if rows.estimate.mode is None or rows.inputs.mode is None:
        return None
    return (rows.estimate.mode - rows.inputs.mode).abs().clamp(max=1)


def percent_below(of: OfInterest, reference: Tensor | None) -> Tensor | None:
    """Return by how many per cent a quantity's estimate lies below `reference`."""
    if of.estimate is None or reference is None:
        return None
    return 100 * (1 - of.estimate / reference)


def percent_squared_error(of: OfInterest, guess: Tensor | None) -> Tensor | None:
    """Return the squared error of `guess`, in per cent of the square of the output's reading."""
    if of.reading is None or guess is None:
        return None
    return 100 * (of.reading - guess) ** 2 / (of.reading**2 + math.ulp(1))


def _indicator(holds: Tensor, about: Tensor) -> Tensor:
    """Return `holds` as 1 or 0, with NaN wherever `about` is NaN."""
    return torch.where(about == about, holds.to(about.dtype), torch.nan)
