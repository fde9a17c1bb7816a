"""Define what a metric is, and how the rows of a run accumulate into its value."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from torch import Tensor

from filterbench.bench.metrics.rows import Rows

ALL = "all"
"""The variable of a metric that has one value for the whole filter."""

ScoreKey = tuple[str, str]
"""A metric's name and its variable."""

Variables = Callable[[Rows], Mapping[str, Any]]
"""A function that names a metric's variables, each with what its term is computed from."""


class RunTotal(NamedTuple):
    """The sum of a metric's known terms over each run, and their count. Both are `(runs,)`."""

    sum: np.ndarray
    size: np.ndarray


def mean(total: RunTotal) -> np.ndarray:
    return total.sum / total.size


def root_mean(total: RunTotal) -> np.ndarray:
    return np.sqrt(mean(total))


class Sum(NamedTuple):
    """A metric whose terms are summed over the scored rows of each run.

    `term` returns what each row adds, as `(rows, runs)` with NaN where that is unknown, or None if
    the metric does not apply. It is called with each value of `over`, or without `over` once with
    the `Rows`. A row counts as one, unless `term` returns a pair of the terms and their counts.
    `reduce` turns the total into the run's value. It is also given the total of each metric in
    `uses`, for the same variable. Many variables may come at once, on a further, first axis.
    """

    term: Callable[[Any], Tensor | tuple[Tensor, Tensor] | None] = lambda given: given
    over: Variables | None = None
    reduce: Callable[..., np.ndarray] = mean
    uses: tuple[str, ...] = ()


class FirstTime(NamedTuple):
    """A metric that is the time until `term` is first true, or the run's length if it never is.

    `term` and `over` are as in `Sum`, but the burn-in counts too. A run has no value if the metric
    that `known_with` names had no term in it.
    """

    term: Callable[[Any], Tensor | None]
    over: Variables | None
    known_with: str


class Metric(NamedTuple):
    """The declaration of one metric."""

    name: str
    accumulation: Sum | FirstTime | None = None  # None if it is not computed from the rows
    label: str = ""  # what reports call it, if not by its name
    unit: str = ""  # empty for a pure number, or for a value in its variable's unit
    better: Literal["lower", "higher"] | float | None = "lower"  # a number is the ideal value
    kind: Literal["score", "consistency", "count", "timing"] = "score"
    place: int | None = None  # where it stands among the main scores, or None if it is not one
    hide_zero: bool = False  # whether it is a main score only in the terminal, and only if not zero
    in_headline: bool = False  # whether every wandb run has a column of it, for its best filter
    relative: str = ""  # if filters can be ranked by it, the metric of its square in per cent
    is_chi_square: bool = False  # whether its terms are independent squares, as its counts tell
    reserved: bool = False  # whether a diagnostic may not take its name. Never for a new metric

    @property
    def has_variables(self) -> bool:
        return self.accumulation is not None and self.accumulation.over is not None
