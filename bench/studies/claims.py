"""Set a paper's figures beside ours, and give each a verdict by a stated rule.

A claim has `claim`, `paper`, `rule` and `ours`. The last is `JOB/FILTER/METRIC[/VARIABLE]`, with:

- `scale`, a factor;
- `over`, another such address to divide by;
- `minus`, another such address to subtract, run by run;
- `absolute: true`, to drop the sign of the figure and of its interval;
- `statistic`: `mean` (the default), `median`, `single_run` for the central 95% of runs, or `failed`
  for the share of runs that did;
- or instead `ordered`, a list of addresses: the share of runs in which they rise in that order.

A claim may hold `each`, a list of mappings. It then stands once for each, with their keys added
to it and filled into its `{braces}`. `across: {NAME: [VALUES]}` repeats each of those again, and
`paper` may then list a figure for every value.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from filterbench.bench.api.results import Results
from filterbench.bench.core.metrics import TIMINGS
from filterbench.bench.scoring.scores import ALL
from filterbench.bench.scoring.statistics import Interval, Moments
from filterbench.bench.scoring.verdicts import figures

COLUMNS = ["study", "claim", "paper", "ours", "ci_low", "ci_high", "verdict", "rule"]
NEAR = 1.25

_TESTS: dict[str, tuple[str, Callable[[float, float, float], bool]]] = {
    "at_most": ("our interval reaches down to the paper's", lambda paper, low, _: low <= paper),
    "at_least": ("our interval reaches up to the paper's", lambda paper, _, high: high >= paper),
    "inside": ("our interval holds the paper's", lambda paper, low, high: low <= paper <= high),
    "near": (
        f"our interval comes within a factor of {NEAR} of the paper's",
        lambda paper, low, high: (
            low <= max(paper * NEAR, paper / NEAR) and high >= min(paper * NEAR, paper / NEAR)
        ),
    ),
}
_LABELS = {
    "calibrated": ("calibrated", "we chose settings to match, so agreement is no evidence"),
    "not_comparable": ("not comparable", "the paper's setting is unknown, or not ours"),
}


def judge(study: str, claims: Sequence[Mapping], results: Mapping[str, Results]) -> pd.DataFrame:
    rows = []
    for claim in _expand(claims):
        ours = _measure(claim, results)
        verdict, rule = _verdict(claim["rule"], claim["paper"], ours)
        if _mixes_engines(claim, results):
            verdict, rule = "not comparable", "one time is a kernel's and the other torch's"
        rows.append((study, claim["claim"], claim["paper"], *ours, verdict, rule))
    return pd.DataFrame(rows, columns=COLUMNS)


def _expand(claims: Sequence[Mapping]) -> Iterator[dict[str, Any]]:
    def fill(value: Any, names: Mapping) -> Any:
        if isinstance(value, list):
            return [fill(item, names) for item in value]
        return value.format_map(names) if isinstance(value, str) else value

    for claim in claims:
        ((axis, values),) = claim.get("across", {"": [""]}).items()
        for each, (index, value) in itertools.product(claim.get("each", [{}]), enumerate(values)):
            names = {**each, axis: value}
            filled = {key: fill(part, names) for key, part in {**claim, **each}.items()}
            paper = filled["paper"]
            yield filled | {"paper": paper[index] if isinstance(paper, list) else paper}


def _verdict(rule: str, paper: float, ours: Interval) -> tuple[str, str]:
    if rule in _LABELS:
        return _LABELS[rule]
    wording, holds = _TESTS[rule]
    low, high = (ours.value if math.isnan(edge) else edge for edge in (ours.low, ours.high))
    if math.isinf(low) or math.isinf(high):
        return "not comparable", "our interval is unbounded, so it is no evidence"
    return "reproduced" if holds(paper, low, high) else "not reproduced", wording


def _mixes_engines(claim: Mapping, results: Mapping[str, Results]) -> bool:
    addresses = (claim[key].split("/") for key in ("ours", "over") if key in claim)
    timed = [(job, name) for job, name, metric, *_ in addresses if metric in TIMINGS]
    return len({name in results[job].setup.compiled for job, name in timed}) > 1


def _measure(claim: Mapping, results: Mapping[str, Results]) -> Interval:
    if "ordered" in claim:
        return _share_in_order([samples(address, results) for address in claim["ordered"]])
    statistic = claim.get("statistic", "mean")
    if "minus" in claim:
        gaps = samples(claim["ours"], results) - samples(claim["minus"], results)
        figure = Interval(*map(float, Moments.of(gaps).interval()))
    else:
        figure = _figure(claim["ours"], statistic, results)
    if claim.get("absolute"):
        value, low, high = figure
        figure = Interval(abs(value), max(low, -high, 0), max(high, -low))
    if "over" in claim:
        # Edge against edge: wider than a paired interval, never narrower.
        under = _figure(claim["over"], statistic, results)
        with np.errstate(divide="ignore", invalid="ignore"):
            figure = Interval(*np.divide(figure, [under.value, under.high, max(under.low, 0)]))
    value, *edges = (claim.get("scale", 1) * part for part in figure)
    return Interval(value, *sorted(edges))


def samples(address: str, results: Mapping[str, Results]) -> np.ndarray:
    """Return a score run by run, with NaN where a run failed."""
    job, name, metric, variable, *_ = *address.split("/"), ALL
    return results[job].samples[name][metric, variable]


def _figure(address: str, statistic: str, results: Mapping[str, Results]) -> Interval:
    if statistic == "mean":
        job, name, metric, variable, *_ = *address.split("/"), ALL
        table = results[job].table
        return figures(table[table["filter"] == name], metric)[variable]
    sample = samples(address, results)
    if statistic == "failed":
        return _share(np.isnan(sample))
    sample = np.sort(sample[np.isfinite(sample)])
    if not len(sample):
        return Interval(math.nan, math.nan, math.nan)
    if statistic == "single_run":
        return Interval(sample.mean(), *np.quantile(sample, [0.025, 0.975]))
    rank = max(int(stats.binom.ppf(0.025, len(sample), 0.5)) - 1, 0)
    return Interval(float(np.median(sample)), sample[rank], sample[-1 - rank])


def _share_in_order(scores: Sequence[np.ndarray]) -> Interval:
    return _share(np.asarray((np.diff(scores, axis=0) > 0).all(0)))


def _share(happened: np.ndarray) -> Interval:
    interval = stats.binomtest(int(happened.sum()), len(happened)).proportion_ci()
    return Interval(happened.mean(), interval.low, interval.high)
