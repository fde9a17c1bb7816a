"""Say which filter to take, with what cautions, and how far it is from the error bound."""

import math
from collections.abc import Sequence
from statistics import fmean

from filterbench.bench.report.text import consistency
from filterbench.bench.report.text.tables import Cell
from filterbench.bench.scoring.bound import CAVEATS_KEY
from filterbench.bench.scoring.ranking import Case, RankedFilter

_NEAR = 1.05  # times the bound's RMSE, within which a filter has nothing left to gain
_MOST_EXCESS = 200  # per cent, past which a cheaper filter is no alternative
_MOST_NAMED, _MOST_STATES = 4, 7
_TUNING = (
    "Tuning saw the scenario's truth, on other runs than these. It looks only at the error, and "
    "may spoil NEES."
)


def tied(case: Case) -> list[RankedFilter]:
    """Return the best, and then those that no run has shown to be worse."""
    others = [each for each in (*case.ties, *case.undecided) if each is not case.best]
    return [case.best, *others] if case.best else []


def headline(case: Case) -> str:
    """Name the most accurate filter, or those that tie."""
    if len(leaders := tied(case)) == 1:
        return leaders[0].label
    if not case.ties[1:]:
        return f"Too few runs to tell apart: {_listed([each.label for each in leaders])}"
    return f"These tie: {_listed([each.label for each in leaders if each in case.ties])}"


def recommendation(case: Case) -> list[str]:
    """Return the advice as one paragraph."""
    return [" ".join(sentences)] if (sentences := advice(case)) else []


def advice(case: Case) -> list[str]:
    """Say which filter to take, if there is a choice, and then what else to weigh."""
    if not (case.pick and case.filters[1:]):
        return []
    name, others = case.pick.label, [each for each in case.ties if each is not case.pick]
    if case.pick.runs == 1 and not case.pick.exact:
        return [f"One run cannot tell a lead from luck. So far {name} leads. Raise runs."]
    if len(tied(case)) == 1:
        choice = f"Take {name}: it is the most accurate."
    elif not others:
        return [f"{headline(case)}. So far {name} leads. Raise runs to settle it."]
    elif all(case.is_cheaper(case.pick, each) for each in others):
        choice = f"{headline(case)}. Take {name}, the cheapest of those that tie."
    else:
        choice = f"{headline(case)}. Take {name}: none that ties is clearly cheaper."
    return [choice, *_passed_over(case), *_next_cheaper(case, case.pick)]


def _passed_over(case: Case) -> list[str]:
    lossy = [c for c in case.filters if c.failed and c.excess.value < 0 and c not in tied(case)]
    names = [each.label for each in lossy]
    return [f"Passed over for losing more runs: {_listed(names)}."] if names else []


def _next_cheaper(case: Case, pick: RankedFilter) -> list[str]:
    cheaper = [c for c in case.front if case.is_cheaper(c, pick) and c not in case.undecided]
    if pick.exact or not cheaper or (other := cheaper[-1]).excess.value > _MOST_EXCESS:
        return []
    share = float(f"{100 * case.cost(other).value / case.cost(pick).value:.2g}")
    return [f"For {share:g}% of the cost, {other.label} has {other.excess.value:.3g}% more error."]


def cautions(case: Case, each: RankedFilter) -> list[str]:
    """Return what a user should know before taking a filter."""
    found = []
    if each.failed:
        found += [
            f"{each.label} lost {each.failed:,} of {each.runs:,} runs, which its scores omit."
        ]
    if text := consistency.caution(each):
        metric = consistency.tested_by(each)
        consistent = [c.label for c in case.ties if consistency.label(c, metric) == "ok"]
        found += [
            text + (f" As accurate, and not so: {_listed(consistent)}." if consistent else "")
        ]
    return found


def bound_word(case: Case) -> str:
    return "guide" if case.bound.get(CAVEATS_KEY) else "bound"


def bound_heading(cases: Sequence[Case]) -> str:
    words = {bound_word(case) for case in cases if case.bound}
    return f"times the {'guide' if words == {'guide'} else 'bound'}"


def distance_among(cases: Sequence[Case], case: Case, each: RankedFilter) -> Cell:
    """Return a filter's ratio to the bound, marked as a guide if the heading does not say so."""
    is_odd = bool(case.bound) and bound_heading([case]) != bound_heading(cases)
    return Cell(distance(case, each).text + " (guide)" * is_odd)


def times_bound(case: Case, each: RankedFilter) -> float:
    """Return the ratio of a filter's RMSE to the bound, as a geometric mean over the states."""
    names = each.variables("mse_over_bound")
    names = [name for name in names if name in case.rank] or names
    ratios = [each.figure("mse_over_bound", name).value for name in names]
    logs = [math.log(ratio) for ratio in ratios if 0 < ratio < math.inf]
    return math.exp(fmean(logs) / 2) if logs else math.nan


def distance(case: Case, each: RankedFilter) -> Cell:
    ratio = times_bound(case, each)
    return Cell("-" if math.isnan(ratio) else f"{ratio:#.3g}".rstrip(".") + "*" * (each.failed > 0))


def bound_notes(case: Case) -> list[str]:
    """Say whether a better filter could help, or only better sensors."""
    if not (case.bound and case.pick):
        return []
    if not (states := case.pick.variables("rmse_bound")):
        return [f"{case.pick.label} has no score against the {bound_word(case)}."]
    ratio, name = times_bound(case, case.pick), case.pick.label
    if math.isnan(ratio):
        text = f"{name} estimates no state whose {bound_word(case)} is above 0."
    elif caveats := case.bound[CAVEATS_KEY]:
        advice = (
            "A better filter may help." if ratio > _NEAR else "A better filter may gain little."
        )
        text = (
            f"The error of {name} is {ratio:.3g} times a guide to the least that is possible. "
            f"{advice} It is only a guide: {'; '.join(caveats)}."
        )
    elif ratio <= _NEAR:
        text = (
            f"The error of {name} is {ratio:.3g} times the Cramér-Rao bound, so no filter can do "
            "much better. For less error, improve the sensors."
        )
    else:
        text = (
            f"The error of {name} is {ratio:.3g} times the Cramér-Rao bound. A better filter could "
            f"cut it by {1 - 1 / ratio:.0%} at most, and the bound cannot always be reached. To go "
            "below it takes better sensors."
        )
    states = [state for state in states if state in case.rank] or states
    least = [f"{v} {case.pick.figure('rmse_bound', v).value:.3g}" for v in states]
    figures = f"The {bound_word(case)} for the RMSE: {_listed(least, _MOST_STATES)}."
    return [" ".join([text, *case.bound["remarks"]]), figures]


def brief_bound_note(case: Case) -> str:
    if not (case.bound and case.best) or math.isnan(times_bound(case, case.best)):
        return ""
    return f"{distance(case, case.best).text} times the {bound_word(case)}"


def general_notes(cases: Sequence[Case]) -> list[str]:
    """Return the notes on ranking and on the bound that hold for some of several cases."""
    notes = {note: None for case in cases if case.rank for note in rank_note(case)}
    for case in (case for case in cases if case.bound):
        caveats, remarks = "; ".join(case.bound[CAVEATS_KEY]), case.bound["remarks"]
        if caveats or remarks:
            kind = f"only a guide: {caveats}" if caveats else "a bound"
            notes[" ".join([f"{case.settings['plant']} has {kind}.", *remarks])] = None
    return [*notes, *[_TUNING] * any(each.tunings for case in cases for each in case.filters)]


def overrides(case: Case) -> list[str]:
    """Return what gives each filter its tuned settings, on the command line."""
    tunings = [(each.filter, each.tunings[0]) for each in case.filters if each.tunings]
    return [f"filter.{n}.{path}={t['values'][path]:g}" for n, t in tunings for path in t["changed"]]


def tuning_notes(case: Case) -> list[str]:
    tuned = [each for each in case.filters if each.tunings]
    gains, kept, idle, remarks = (list[str]() for _ in range(4))
    for each in tuned:
        first = each.tunings[0]
        remarks += [f"{each.label}: {remark}" for remark in first["remarks"]]
        if any(other["values"] != first["values"] for other in each.tunings):
            remarks += [f"{each.label}: each seed was tuned by itself, and the first is shown."]
        if not first["changed"]:
            (kept if first["seconds"] else idle).append(each.label)
        elif (gain := first["gain_percent"]) and gain > 0:
            gains.append(f"of {each.label} by {gain:.2g}%")
        else:
            remarks += [f"{each.label}: the tuned settings lose fewer runs than its defaults."]
    notes = (
        [f"On its own runs, tuning cut the error {_listed(gains, len(gains))}."] if gains else []
    )
    notes += [f"Tuning found nothing better than the defaults of {', '.join(kept)}."] * bool(kept)
    notes += [f"Nothing was tuned in {', '.join(idle)}."] * bool(idle)
    return [*notes, *remarks, *[_TUNING] * bool(tuned)]


def rank_note(case: Case) -> list[str]:
    if case.rank:
        return [f"The ranking goes by {', '.join(case.rank)} alone."]
    if case.of_interest and set(case.variables) > set(case.of_interest) and case.filters[1:]:
        names = _listed(case.of_interest)
        return [f"All quantities weigh alike. To rank by {names}, add rank=of_interest."]
    return []


def _listed(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    if len(names) > most + 1:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
