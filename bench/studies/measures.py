"""Our side of a claim: a figure from a study's jobs, with its 95% interval.

`ours` is an address, `JOB/FILTER/METRIC[/VARIABLE]`, and stands for the mean over runs. With it go:

- `over` or `minus`, another address to divide by or to subtract, paired run by run;
- `statistic`: `median`, or `failed` for the share of runs that did;
- `as_extreme_as`, a figure: the share of runs that reach it, on the side where fewer do;
- `absolute: true`, to drop the sign of the figure and of its interval;
- `scale`, a factor, and then `offset`, a term.

In its place, `ordered` lists addresses, and stands for the share of runs in which they rise.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special, stats

from filterbench.bench.api.results import Results
from filterbench.bench.metrics.metric import ALL
from filterbench.bench.metrics.table import COUNTS, TIMINGS
from filterbench.bench.scoring.statistics import CONFIDENCE, Interval, Moments
from filterbench.bench.scoring.verdicts import figures

Jobs = Mapping[str, Results]

_TAIL = (1 - CONFIDENCE) / 2


def measure(claim: Mapping, jobs: Jobs) -> Interval:
    value, low, high = map(float, _unscaled(claim, jobs))
    if claim.get("absolute"):
        value, low, high = abs(value), max(low, -high, 0), max(high, -low)
    value, *edges = (claim.get("offset", 0) + claim.get("scale", 1) * x for x in (value, low, high))
    return Interval(value, *sorted(edges))


def samples(address: str, jobs: Jobs) -> np.ndarray:
    """Return a score run by run, with NaN where a run failed."""
    job, name, metric, variable = _parts(address)
    return jobs[job].samples[name][metric, variable]


def paired_ratio(above: np.ndarray, below: np.ndarray) -> Interval:
    """The ratio of two means, with Fieller's interval: all r for which above - r below may be 0.

    Like a mean, it gets no interval if runs failed or do not differ.
    """
    size, top, bottom = len(above), above.mean(), below.mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = top / bottom
    if size < 2 or not np.isfinite([top, bottom]).all():
        return Interval(ratio, math.nan, math.nan)
    if not bottom:
        return Interval(ratio, -math.inf, math.inf)
    # About the ratio itself, so that nearly proportional samples lose no digits.
    spread = np.cov(above - ratio * below, below) * special.stdtrit(size - 1, _TAIL) ** 2 / size
    if not spread[0, 0]:
        return Interval(ratio, math.nan, math.nan)
    if (leading := bottom**2 - spread[1, 1]) <= 0:  # the divisor may be zero
        return Interval(ratio, -math.inf, math.inf)
    centre = ratio - spread[0, 1] / leading
    half = math.sqrt(spread[0, 1] ** 2 + leading * spread[0, 0]) / leading
    return Interval(ratio, centre - half, centre + half)


def _parts(address: str) -> tuple[str, str, str, str]:
    job, name, metric, variable, *_ = *address.split("/"), ALL
    return job, name, metric, variable


def _unscaled(claim: Mapping, jobs: Jobs) -> Interval:
    if "ordered" in claim:
        return _share_in_order([samples(address, jobs) for address in claim["ordered"]])
    if _parts(claim["ours"])[2] in (*COUNTS, *TIMINGS):
        return _cost(claim, jobs)
    sample = samples(claim["ours"], jobs)
    if "as_extreme_as" in claim:
        # Shares of steps are rounded, and a run that ties with the figure reaches it.
        gaps = (sample - claim["as_extreme_as"]).round(9)
        return _share(min(gaps <= 0, gaps >= 0, key=np.sum))
    if "over" in claim:
        return paired_ratio(sample, samples(claim["over"], jobs))
    if "minus" in claim:
        sample = sample - samples(claim["minus"], jobs)
    return _STATISTICS[claim.get("statistic", "mean")](sample)


def _cost(claim: Mapping, jobs: Jobs) -> Interval:
    """A count is exact. A time gets no interval, so that no verdict can rest on one."""

    def look_up(address: str) -> float:
        job, name, metric, variable = _parts(address)
        table = jobs[job].table
        found = figures(table[table["filter"] == name], metric).get(variable)
        return found.value if found else math.nan

    value = look_up(claim["ours"]) / (look_up(claim["over"]) if "over" in claim else 1)
    edge = value if _parts(claim["ours"])[2] in COUNTS else math.nan
    return Interval(value, edge, edge)


def _mean(sample: np.ndarray) -> Interval:
    """The survivors of failed runs bound nothing, and neither do runs that are all alike."""
    mean = Moments.of(sample).interval()
    return mean if 0 < np.ptp(sample) < math.inf else Interval(mean.value, math.nan, math.nan)


def _median(sample: np.ndarray) -> Interval:
    ordered = np.sort(_failures_last(sample))
    rank = int(stats.binom.ppf(_TAIL, len(ordered), 0.5)) - 1
    edges = (ordered[rank], ordered[-1 - rank]) if rank >= 0 else (-math.inf, math.inf)
    return Interval(np.median(ordered), *edges)


def _share_in_order(scores: Sequence[np.ndarray]) -> Interval:
    errors = _failures_last(np.array(scores))
    return _share(np.asarray((errors[:-1] < errors[1:]).all(0)))


def _failures_last(errors: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(errors), math.inf, errors)


def _share(happened: np.ndarray) -> Interval:
    interval = stats.binomtest(int(happened.sum()), len(happened)).proportion_ci(CONFIDENCE)
    return Interval(happened.mean(), interval.low, interval.high)


_STATISTICS = {"mean": _mean, "median": _median, "failed": lambda runs: _share(np.isnan(runs))}
