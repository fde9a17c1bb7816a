"""What the information says about a fit: its standard errors, and what the log cannot tell."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from filterbench.bench.jobs.fitting.space import Space
from filterbench.bench.metrics.terms import Z_95

_NO_EFFECT = 1e-10  # information, in a coordinate, below which it does not touch the likelihood
_SINGULAR = 1e-9  # an eigenvalue of the scaled information that differences cannot tell from 0
_ENTANGLED = 5e-3  # the eigenvalue of a pair with a correlation of 0.995
_LOOSE, _UNKNOWN = 0.1, 3.0  # standard errors of a coordinate


class Uncertainty(NamedTuple):
    parameters: pd.DataFrame
    warnings: list[str]


def assess(space: Space, point: np.ndarray, information: np.ndarray) -> Uncertainty:
    """Standard errors come from the inverse information, with unknowns at a bound held there."""
    names = np.array([unknown.name for unknown in space.unknowns])
    own = information.diagonal()
    is_variance = np.array([unknown.kind == "variance" for unknown in space.unknowns])
    faint = own < _UNKNOWN**-2
    bounded = ((point <= space.low) | (point >= space.high)) & ~faint
    inside = ~bounded & (own > _NO_EFFECT) & np.isfinite(own) & ~(faint & is_variance)
    errors = np.where(bounded | ~np.isfinite(own), np.nan, np.inf)
    groups: list[np.ndarray] = []
    if inside.any():
        errors[inside], groups = _invert(information[np.ix_(inside, inside)])

    warnings = [
        f"{', '.join(names[inside][group])} cannot be told apart on this log: other values of "
        "them together fit about as well. Hold one fixed, or record richer inputs."
        for group in groups
    ]
    for which, text in (
        (faint & ~is_variance, "The log says next to nothing about {}."),
        (faint & is_variance, "The log cannot tell {} from zero."),
        (bounded, "At a bound, and so with no standard error: {}."),
        (~np.isfinite(own), "The filter diverges right beside the fitted {}."),
    ):
        if which.any():
            warnings.append(text.format(", ".join(names[which])))
    return Uncertainty(_table(space, point, errors), warnings)


def _invert(information: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return standard errors, and the groups of unknowns that can stand in for each other."""
    scale = np.sqrt(information.diagonal())
    strengths, axes = np.linalg.eigh(information / scale / scale[:, None])
    is_flat = strengths < _SINGULAR
    shares = axes**2 / np.maximum(strengths, _SINGULAR)  # of each one's variance, by direction
    errors = np.sqrt(shares[:, ~is_flat].sum(1)) / scale
    errors[(axes[:, is_flat] ** 2).sum(1) > 1e-6] = np.inf
    # A direction matters where it leaves an unknown loose, and is the main reason for that.
    loose = np.sqrt(shares) / scale[:, None] > _LOOSE
    members = loose & (shares > 0.3 * shares.sum(1, keepdims=True)) & (strengths < _ENTANGLED)
    members |= (axes**2 > 0.1) & members.any(0)
    count, labels = connected_components(members @ members.T)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    return errors, [group for group in groups if len(group) > 1]


def _table(space: Space, point: np.ndarray, errors: np.ndarray) -> pd.DataFrame:
    rows = {}
    for unknown, value, error in zip(space.unknowns, space.values(point), errors, strict=True):
        reach = Z_95 * error * np.array([-1, 1])
        if unknown.kind == "variance":  # its interval is even in the logarithm
            limits = unknown.decode(np.log(value) + reach)
        else:
            limits = (value + reach * unknown.slope(value)).clip(unknown.low, unknown.high)
        rows[unknown.name] = value, error * unknown.slope(value), *limits, unknown.value
    columns = ["value", "standard_error", "ci_low", "ci_high", "initial"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)
