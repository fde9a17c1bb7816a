"""Prepare the summary columns and curves that every wandb run has, whatever its plant."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import geometric_mean
from typing import Any

from filterbench.bench.metrics.table import BASES, METRICS
from filterbench.bench.report.text.conclusions import times_bound
from filterbench.bench.scoring.ranking import Case
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.outcome import Curve

TIME, RMSE_CURVES, NEES_CURVES = "time", "rmse_over_time", "nees_over_time"

_COLUMNS = (
    *("plant", "scenario", "filter", "cheapest_tie", "runs", "failed_percent"),
    "rmse",  # the geometric mean over the ranked quantities
    "relative_error_percent",  # of the signal, so that plants can be compared
    "times_bound",
    *("engine", "processor", "device", "dtype", "threads", "shared_device"),
)


def blank_headline() -> dict[str, Any]:
    """Return the summary columns that every run has, with None for each value."""
    return dict.fromkeys([*_COLUMNS, *_headline_metrics()])


def headline(collection: Collection, cases: Sequence[Case]) -> dict[str, Any]:
    """Return the summary columns of the most accurate filter. Several cases leave them blank."""
    if len(cases) != 1:
        return blank_headline()
    lead = (case := cases[0]).best or case.filters[0]
    setup, ranked = collection.setup(next(iter(lead.jobs.values()))), case.rank or case.variables

    def mean(metric: str) -> float:
        return _geometric_mean(lead.figure(metric, name).value for name in ranked)

    figures: dict[str, Any] = {
        "rmse": mean(case.basis),
        "relative_error_percent": 10 * math.sqrt(mean(BASES[case.basis])),
        "times_bound": times_bound(case, lead),
        "failed_percent": 100 * lead.failed / lead.runs,
        **{metric: lead.figure(metric).value for metric in _headline_metrics()},
    }
    return {
        **blank_headline(),
        "plant": case.settings["plant"],
        "scenario": case.settings["scenario"],
        "filter": lead.label,
        "cheapest_tie": case.pick.label if case.pick else None,
        "runs": lead.runs,
        "shared_device": setup["busy"],
        **{name: value for name, value in figures.items() if math.isfinite(value)},
        **lead.timed_on._asdict(),
        **{name: setup[name] for name in ("device", "dtype", "threads")},
    }


def _headline_metrics() -> list[str]:
    return [name for name, metric in METRICS.items() if metric.in_headline]


def history(curves: Sequence[Curve]) -> list[dict[str, float]]:
    """Return every filter's error and NEES, a row for each time."""
    rows: dict[float, dict[str, float]] = defaultdict(dict)
    for kind, variable, name, points in curves:
        keys = {"error": key(RMSE_CURVES, name, variable), "nees": key(NEES_CURVES, name)}
        for time, value in points[:2].T.tolist() if kind in keys else ():
            if math.isfinite(time) and math.isfinite(value):
                rows[time][keys[kind]] = value
    return [{TIME: time, **rows[time]} for time in sorted(rows)]


def key(*parts: str) -> str:
    """Return a wandb key. wandb nests a key at each dot, and may not sort one with other signs."""
    return "/".join(re.sub(r"\W", "_", part) for part in parts)


def _geometric_mean(values: Iterable[float]) -> float:
    known = [value for value in values if math.isfinite(value)]
    return math.nan if not known else geometric_mean(known) if all(known) else 0.0
