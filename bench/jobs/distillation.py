"""Hold networks and classical filters against a teacher, and choose among them."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from filterbench.bench.jobs.results import RawResults
from filterbench.bench.metrics.table import SECONDS
from filterbench.bench.scoring.statistics import Interval, Moments
from filterbench.bench.scoring.verdicts import figures

TOLERANCE = 1.0
"""In per cent of the teacher's RMSE, for every quantity."""

TIMES = ("ns_per_step", "latency_us")
_FACTS = ("operations", *TIMES, "train_s")


class Findings(NamedTuple):
    """The findings of a distillation. Each of its tables comes from `standings`."""

    teacher: str
    network: str  # the chosen one
    was_validated: bool  # as within the tolerance
    rival: str | None  # the cheapest classical filter that ties, other than the teacher
    validation: pd.DataFrame  # of the networks
    scored: pd.DataFrame
    in_float32: pd.DataFrame | None = None  # unless the precisions were alike, or it was refused
    refusal: str = ""  # of float32

    def speed_up(self, over: str, cost: str, same_precision: bool = False) -> float:
        table = self.in_float32 if same_precision else self.scored
        if table is None or not (own := table.loc[self.network, cost]) > 0:
            return math.nan
        return float(table.loc[over, cost] / own)

    def payback(self, over: str, time: str) -> float:
        """Return the steps, over all runs, after which the time saved equals that of training."""
        own = self.scored.loc[self.network]
        saved = (self.scored.loc[over, time] - own[time]) * SECONDS[time]
        return math.inf if saved <= 0 else float(own["train_s"] / saved)


def standings(
    results: RawResults, teacher: str, reference: RawResults | None = None
) -> pd.DataFrame:
    """A row for each filter. Its `excess` and `distance` are those of its worst quantity, in per
    cent of the teacher's RMSE on the same runs, in `reference` if that is given."""
    theirs = _errors(reference or results, teacher)
    rows = {}
    for name, own in results.table.groupby("filter", sort=False):
        errors = _errors(results, str(name))
        excesses = {key: _excess(errors[key], theirs[key]) for key in theirs if key in errors}
        worst = max(excesses, key=lambda key: excesses[key].value, default="")
        distances = [
            100 * distance.value / scale
            for key, distance in figures(own, "r_armse").items()
            if key in theirs and (scale := Moments.of(theirs[key]).mean) > 0
        ]
        excess = excesses.get(worst, (math.nan,) * 3)
        rows[name] = {
            **dict(zip(("excess", "excess_low", "excess_high"), excess, strict=True)),
            "quantity": worst,
            "distance": max(distances, default=math.nan),
            "failed": own["failed"].iloc[0],
            **{fact: own.loc[own["metric"] == fact, "value"].max() for fact in _FACTS},
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("filter")


def is_within(table: pd.DataFrame, teacher: str, percent: float = TOLERANCE) -> pd.Series:
    """Mark the filters that are that accurate, and fail no more often than the teacher."""
    return (table["excess"] <= percent) & (table["failed"] <= table.loc[teacher, "failed"])


def smallest_network(table: pd.DataFrame, teacher: str) -> str:
    """Name the smallest network within the tolerance, or else the most accurate one."""
    networks = table.drop(index=teacher)
    close = networks[is_within(table, teacher).drop(index=teacher)]
    if len(close):
        return close.sort_values("operations", kind="stable").index[0]
    return networks.sort_values(["failed", "excess"]).index[0]


def cheapest_rival(
    table: pd.DataFrame, teacher: str, network: str, rivals: Collection[str]
) -> str | None:
    """Name the cheapest rival that is within the tolerance, or as accurate as the network."""
    percent = np.fmax(TOLERANCE, table.loc[network, "excess"])
    ties = table[is_within(table, teacher, percent) & table.index.isin(rivals)]
    return ties.sort_values("ns_per_step").index[0] if len(ties) else None


def _errors(results: RawResults, name: str) -> dict[str, np.ndarray]:
    samples = results.samples[name].items()
    return {variable: errors for (metric, variable), errors in samples if metric == "rmse"}


def _excess(errors: np.ndarray, teachers: np.ndarray) -> Interval:
    """Return the excess error, paired run by run over the runs that both filters survived."""
    gap, scale = Moments.of(errors - teachers), Moments.of(teachers + 0 * errors).mean
    if not gap.size:
        return Interval(math.inf, math.nan, math.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Interval(*(float(100 * part / scale if part else 0) for part in gap.interval()))
