"""Say whether a filter's errors are consistent with the covariance that it reports."""

import math
from collections.abc import Iterable
from statistics import fmean

from filterbench.bench.scoring.ranking import RankedFilter
from filterbench.bench.scoring.verdicts import consistency

BANDS_OK = "bands ok"

_COLLAPSED = 1e4  # a NEES that says only that the covariance has collapsed
# The coverage of the states' 95% bands. At 0.92 a band is within about 10% of its right width.
_SOUND_ON_AVERAGE, _SOUND_AT_WORST, _WORTHLESS = 0.92, 0.85, 0.5
_BEYOND_THE_BANDS = 2  # a NEES that such bands cannot account for


def label(each: RankedFilter, metric: str) -> str:
    """Return the word that stands beside a NEES or a NIS."""
    figure = each.figure(metric)
    verdict = consistency(figure)
    is_joint = metric == "nees" and verdict == "high" and figure.value > _BEYOND_THE_BANDS
    return BANDS_OK if is_joint and _bands_hold(_coverage(each)) else verdict


def tested_by(each: RankedFilter) -> str:
    return "nees" if math.isfinite(each.figure("nees").value) else "nis"


def caution(each: RankedFilter) -> str:
    """Return what is wrong with a filter's error bars, if anything is."""
    metric = tested_by(each)
    verdict, value, shares = label(each, metric), each.figure(metric).value, _coverage(each)
    if verdict == BANDS_OK:
        return (
            f"The bands of {each.label} hold: they cover the truth in {_span(shares)} of rows. "
            f"Its NEES is {value:.3g} because its covariance is too narrow for some combinations "
            "of states, or in a few rows. That is usual in a small ensemble, whose covariance has "
            "less than full rank. Use its deviations, but do not invert its covariance."
        )
    if verdict not in ("high", "erratic"):
        return ""
    effect = f"so its errors are about {value**0.5:.3g} times what it reports"
    if value > _COLLAPSED:
        effect = "so its error bars mean nothing"
        if metric == "nees" and shares and min(shares) > _WORTHLESS:
            effect = f"and its 95% bands cover the truth in {_span(shares)} of rows"
    extent = " in a few wild runs" * (verdict == "erratic")
    return f"{each.label} is overconfident{extent}: its {metric.upper()} is {value:.3g}, {effect}."


def against_recorded_truth(filters: Iterable[RankedFilter]) -> list[str]:
    """Return cautions from a log's recorded states, which can be wrong where readings fit."""
    cautions = (caution(each) for each in filters if tested_by(each) == "nees")
    return [f"Against the recorded states: {text}" for text in cautions if text]


def _coverage(each: RankedFilter) -> list[float]:
    shares = (each.figure("coverage", name).value for name in each.variables("coverage"))
    return list(filter(math.isfinite, shares))


def _bands_hold(shares: list[float]) -> bool:
    return bool(shares) and fmean(shares) >= _SOUND_ON_AVERAGE and min(shares) >= _SOUND_AT_WORST


def _span(shares: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{100 * end(shares):.0f}" for end in (min, max))) + "%"
