"""Decide which errors tie, and which filters are consistent."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from filterbench.bench.metrics.table import BASES
from filterbench.bench.scoring.statistics import Interval

TIE_PERCENT = 0.1
"""A smaller difference in error is a tie, however many runs can resolve it."""

TIE_CEILING_PERCENT = 5
"""An interval that reaches further from zero is too wide to show a tie."""

CONSISTENT = (0.95, 1.05)
"""NEES and NIS pass if their interval reaches into this band."""

_ONE_DRAW = (0.00098, 5.02)  # 95% of the squares of a standard normal
_ROUND_OFF = 1e-12  # of the signal


def figures(table: pd.DataFrame, metric: str) -> dict[str, Interval]:
    """Return a metric's figures by variable, from one filter's rows of one job."""
    rows = table[table["metric"] == metric]
    return {r.variable: Interval(r.value, r.ci_low, r.ci_high) for r in rows.itertuples()}


def exactness(
    means: Mapping[tuple[str, str], float], basis: str, rank: Sequence[str] = ()
) -> dict[str, bool]:
    """Return for each variable whether one filter's error, in `means`, is mere round-off."""
    return {
        variable: error == 0 or means.get((BASES[basis], variable), math.inf) < 100 * _ROUND_OFF**2
        for (metric, variable), error in means.items()
        if metric == basis and (variable in rank or not rank)
    }


def is_tie(excess: Interval) -> bool:
    is_close = abs(excess.value) < TIE_PERCENT or excess.low <= 0 <= excess.high
    return is_close and not is_undecided(excess)


def is_undecided(excess: Interval) -> bool:
    """Return whether there are too few runs to tell a tie from a difference that matters."""
    return excess.low <= 0 <= excess.high and max(-excess.low, excess.high) > TIE_CEILING_PERCENT


def consistency(figure: Interval) -> str:
    """Judge a NEES or NIS, where `high` means overconfident and `low` too cautious.

    One run gives a NEES no interval, since its errors are correlated in time. It is judged only
    where it would be beyond chance even if they were all one draw.
    """
    if math.isnan(figure.low):
        return (
            "high" if figure.value > _ONE_DRAW[1] else "low" if figure.value < _ONE_DRAW[0] else ""
        )
    if figure.low <= CONSISTENT[1] and figure.value > 2:
        return "erratic"  # a few wild runs widen the interval enough to reach the band
    return "high" if figure.low > CONSISTENT[1] else "low" if figure.high < CONSISTENT[0] else "ok"
