"""Set a paper's figures beside ours, and give each a verdict by a stated rule.

A claim has its wording in `claim`, our figure as `measures.py` describes it, a `rule`, and the
`place` in the paper that makes it. It is judged against exactly one of:

- `paper`, a figure that the paper prints;
- `derived`, the ratio of two that it prints, written "0.075 / 0.025";
- `threshold`, a figure of ours, where the paper has only words.

`rule: not_comparable` needs a `reason`. Any other rule may have a `caveat`. With
`calibration: true` we chose settings to match the figure, and the rule only checks that they do.

A claim may hold `each`, a list of mappings. It then stands once for each, with their keys added
to it and filled into its `{braces}`. `across: {NAME: [VALUES]}` repeats each of those again, and
any key may then list an entry for every value. `case` tells the repeats apart.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from filterbench.bench.scoring.statistics import Interval
from filterbench.bench.studies.measures import Jobs, measure

COLUMNS = [
    *("study", "claim", "paper", "ours", "ci_low", "ci_high", "verdict", "rule"),
    *("kind", "target", "source", "place", "topic"),
]
NEAR = 1.25
"""Our allowance for a figure that comes from a single run."""

_Range = tuple[float, float]
_RULES: dict[str, tuple[str, Callable[[float], _Range]]] = {
    "at_most": ("at most {target}", lambda target: (-math.inf, target)),
    "at_least": ("at least {target}", lambda target: (target, math.inf)),
    "near": (
        "within our factor of {near} of {target}",
        lambda target: (min(target / NEAR, target * NEAR), max(target / NEAR, target * NEAR)),
    ),
    "near_or_below": (
        "at most {target} times our allowance of {near}",
        lambda target: (-math.inf, target * NEAR),
    ),
    "near_or_above": (
        "at least {target} divided by our allowance of {near}",
        lambda target: (target / NEAR, math.inf),
    ),
}
_OF_A_CALIBRATION = {"reproduced": "calibrated", "not reproduced": "not comparable"}


def judge(study: str, claims: Sequence[Mapping], jobs: Jobs) -> pd.DataFrame:
    rows = []
    for claim in _expand(claims):
        ours, (target, source) = measure(claim, jobs), _target(claim)
        wording = ": ".join(claim[key] for key in ("claim", "case") if key in claim)
        place = ": ".join(claim[key] for key in ("place", "derived") if key in claim)
        judged = _judged(claim, target, source, ours)
        about = target, source, place, claim["claim"]
        rows.append((study, wording, claim.get("paper", math.nan), *ours, *judged, *about))
    return pd.DataFrame(rows, columns=COLUMNS)


def _expand(claims: Sequence[Mapping]) -> Iterator[dict[str, Any]]:
    def fill(value: Any, names: Mapping) -> Any:
        if isinstance(value, list):
            return [fill(item, names) for item in value]
        return value.format_map(names) if isinstance(value, str) else value

    for claim in claims:
        ((axis, values),) = claim.get("across", {"": [""]}).items()
        for each, (index, value) in itertools.product(claim.get("each", [{}]), enumerate(values)):
            one = {**claim, **each, axis: value}
            listed = (key for key in one.keys() - {"each", "ordered"} if isinstance(one[key], list))
            one |= {key: one[key][index] for key in listed}
            yield {key: fill(part, one) for key, part in one.items()}


def _target(claim: Mapping) -> tuple[float, str]:
    """Return the figure to judge against, and whose it is."""
    if "paper" in claim:
        return claim["paper"], "printed"
    if "derived" in claim:
        above, below = map(float, claim["derived"].split("/"))
        return above / below, "derived"
    return claim["threshold"], "ours"


def _judged(claim: Mapping, target: float, source: str, ours: Interval) -> tuple[str, str, str]:
    """Return the verdict, its rule in words, and its kind."""
    if claim["rule"] == "not_comparable":
        return "not comparable", claim["reason"], "label"
    wording, passing = _RULES[claim["rule"]]
    named = f"our threshold of {target:.4g}" if source == "ours" else f"{target:.4g}"
    rule = f"our whole interval must be {wording.format(target=named, near=NEAR)}"
    verdict = _verdict(ours, *passing(target))
    if claim.get("calibration"):
        rule = f"we chose settings to match, which is no evidence; for a match, {rule}"
        return _OF_A_CALIBRATION.get(verdict, verdict), rule, "calibration"
    return verdict, f"{rule}; {claim['caveat']}" if "caveat" in claim else rule, "test"


def _verdict(ours: Interval, least: float, most: float) -> str:
    """A wider interval, or a missing one, can only lead to `undecided`."""
    if least <= ours.low and ours.high <= most:
        return "reproduced"
    return "not reproduced" if ours.high < least or most < ours.low else "undecided"
