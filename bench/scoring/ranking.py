"""Decide which filter is best, by one rule for a job, a merged table, a page and wandb."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from filterbench.bench.metrics.metric import ALL, ScoreKey
from filterbench.bench.metrics.table import BASES, PAIRED
from filterbench.bench.scoring.statistics import Interval, Moments, log_ratio
from filterbench.bench.scoring.verdicts import exactness, is_tie, is_undecided

UNKNOWN = Interval(math.nan, math.nan, math.nan)

_TOLERATED_EXTRA_FAILURES = 0.01

StoredErrors = Callable[[int], Mapping[tuple[str, str, str], np.ndarray]]
"""From a job to its first runs' errors, by filter, metric and variable."""


class TimedOn(NamedTuple):
    """Two times can be compared or averaged only if these are equal."""

    engine: str = ""
    processor: str = ""


@dataclass(eq=False)
class RankedFilter:
    filter: str
    options: dict[str, Any]
    jobs: dict[Any, int] = field(default_factory=dict)  # by seed
    seeds: dict[int, Any] = field(default_factory=dict)  # by job, even where it merely ran again
    figures: dict[tuple[str, str], Interval] = field(default_factory=dict)
    runs: int = 0
    failed: int = 0
    timed_on: TimedOn = field(default_factory=TimedOn)
    jobs_left_out: int = 0  # of its timings, since they were timed on something else
    busy: bool = False
    counted: bool = False  # whether its operations are those of its kernel
    exact_in: dict[str, bool] = field(default_factory=dict)  # no error beyond round-off
    excess: Interval = UNKNOWN  # percent above the case's reference
    tunings: list[Mapping[str, Any]] = field(default_factory=list)  # one for each seed

    @property
    def label(self) -> str:
        options = {key.removeprefix(f"filter.{self.filter}."): v for key, v in self.options.items()}
        return f"{self.filter} ({spell(options)})" if options else self.filter

    @property
    def exact(self) -> bool:
        return bool(self.exact_in) and all(self.exact_in.values())

    @property
    def has_rough_count(self) -> bool:
        """Whether `operations` is an estimate. With an interval it is a diagnostic of that name."""
        operations = self.figure("operations")
        return operations.value > 0 and math.isnan(operations.low) and not self.counted

    def figure(self, metric: str, variable: str = ALL) -> Interval:
        return self.figures.get((metric, variable), UNKNOWN)

    def variables(self, metric: str) -> list[str]:
        return [variable for other, variable in self.figures if other == metric]


@dataclass(eq=False)
class Case:
    settings: dict[str, Any]  # the plant, the scenario, and the swept keys that change the data
    filters: list[RankedFilter]
    label: str = ""
    basis: str = "rmse"
    variables: list[str] = field(default_factory=list)  # that all its filters have
    best: RankedFilter | None = None
    reference: RankedFilter | None = None  # the best, or if that is exact the best of the rest
    ties: list[RankedFilter] = field(default_factory=list)  # with the best, which is among them
    pick: RankedFilter | None = None  # the cheapest of those
    undecided: list[RankedFilter] = field(default_factory=list)  # may tie, given more runs
    front: list[RankedFilter] = field(default_factory=list)  # Pareto's, cheapest first
    cost_metric: str = "ns_per_step"
    uncompared: list[RankedFilter] = field(default_factory=list)  # their costs are of another kind
    rank: Sequence[str] = ()  # the variables that decide, if not all
    of_interest: Sequence[str] = ()
    bound: Mapping[str, Sequence[str]] = field(default_factory=dict)  # as `Setup.bound`

    def cost(self, ranked: RankedFilter) -> Interval:
        return UNKNOWN if ranked in self.uncompared else ranked.figure(self.cost_metric)

    def is_cheaper(self, first: RankedFilter, second: RankedFilter) -> bool:
        """Return whether `first` costs less than `second`, by more than their intervals allow."""
        less, more = self.cost(first), self.cost(second)
        reaches = np.nan_to_num([less.high - less.value, more.value - more.low])
        return more.value - less.value > math.hypot(*reaches)


def spell(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings.items())


def choose_reference(
    against: Callable[[int], np.ndarray], failed_share: np.ndarray, exact: np.ndarray
) -> int:
    """Return the filter that the others are held against: the one that any other beats by least.

    `against(i)` is every filter's mean log ratio of errors to filter i's.
    """
    able = _may_be_reference(failed_share, exact)
    ratios = functools.cache(lambda index: np.where(able, against(index), np.inf))
    leader = int(ratios(int(able.argmax())).argmin())
    if ratios(leader).min() >= 0:  # as a rule, and then no other pair need be compared
        return leader
    return max(map(int, np.flatnonzero(able)), key=lambda index: ratios(index).min())


def excess(log_ratios: Interval, exact: bool, reference_exact: bool) -> Interval:
    """Return a filter's error in per cent above the reference's. All round-off counts as equal."""
    if exact:
        return Interval(*[0.0 if reference_exact else -100.0] * 3)
    return Interval(*(float(100 * np.expm1(part)) for part in log_ratios))


def judge(case: Case, stored: StoredErrors) -> None:
    """Fill in each filter's excess, and the winners of the case."""
    # The first metric that most filters have.
    basis = case.basis = max(BASES, key=lambda b: sum(_has(c, b, case.rank) for c in case.filters))
    scored = [
        each
        for each in case.filters
        if any(
            math.isfinite(each.figure(basis, v).value) for v in case.rank or each.variables(basis)
        )
    ]
    if not scored:
        return
    for each in scored:
        means = {key: figure.value for key, figure in each.figures.items()}
        each.exact_in = exactness(means, basis, case.rank)
    case.variables = [
        v for v in scored[0].variables(basis) if all((basis, v) in c.figures for c in scored)
    ]
    failed = np.array([each.failed / each.runs for each in scored])
    exact = np.array([each.exact for each in scored])
    able = compress(scored, _may_be_reference(failed, exact))
    case.reference = next((c for c in able if c.figure(f"{basis}_excess").value == 0), None)
    if case.reference and len({job for each in scored for job in each.jobs.values()}) == 1:
        # The job has paired them already, and on all its runs.
        for each in scored:
            own = each.figure(f"{basis}_excess")
            each.excess = excess(own, True, case.reference.exact) if each.exact else own
    else:
        seeds = [seed for seed in scored[0].jobs if all(seed in c.jobs for c in scored)]
        errors = _deciding(case, _errors(case, scored, seeds, stored))
        index = choose_reference(lambda i: _log_ratios(errors, i).mean, failed, exact)
        case.reference = scored[index]
        for each, *ratio in zip(scored, *_log_ratios(errors, index).interval(), strict=True):
            each.excess = excess(Interval(*ratio), each.exact, exact[index])
    sound = compress(scored, is_sound(failed))
    _pick_winners(case, [each for each in sound if math.isfinite(each.excess.value)])


def judged_again(case: Case, stored: StoredErrors, rank: Sequence[str], cost_metric: str) -> Case:
    """Return a copy that is ranked by other variables, or by another cost if that is fair."""
    stale = PAIRED if tuple(rank) != tuple(case.rank) else ()
    filters = [
        replace(
            each,
            figures={key: figure for key, figure in each.figures.items() if key[0] not in stale},
            exact_in={},
            excess=UNKNOWN,
        )
        for each in case.filters
    ]
    judge(
        copy := Case(case.settings, filters, case.label, cost_metric=cost_metric, rank=rank), stored
    )
    return copy


def paired_figures(
    case: Case, each: RankedFilter, seed: Any, stored: StoredErrors
) -> dict[ScoreKey, Interval]:
    """Hold a filter against the reference of its case, on the runs of one seed."""
    if not (case.reference and each.exact_in and seed in case.reference.jobs):
        return {}
    errors = _errors(case, [each, case.reference], [seed], stored)
    gaps = zip(case.variables, *Moments.of(errors[:, 0] - errors[:, 1]).interval(), strict=False)
    ratio = Interval(*(part[0] for part in _log_ratios(_deciding(case, errors), 1).interval()))
    return {(f"{case.basis}_difference", name): Interval(*gap) for name, *gap in gaps} | {
        (f"{case.basis}_excess", ALL): excess(ratio, each.exact, case.reference.exact)
    }


def is_sound(failed_share: np.ndarray) -> np.ndarray:
    """Mark the filters that hardly fail more than any other. Only they can be the best."""
    return failed_share <= failed_share.min() + _TOLERATED_EXTRA_FAILURES


def _may_be_reference(failed_share: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Mark the sound filters that have an error, since a ratio to none would say nothing."""
    sound = is_sound(failed_share)
    return rest if (rest := sound & ~exact).any() else sound


def _pick_winners(case: Case, eligible: Sequence[RankedFilter]) -> None:
    exact = [each for each in eligible if each.exact]
    case.best = next(iter(exact), case.reference)
    case.ties = exact or [each for each in eligible if is_tie(each.excess)]
    case.undecided = [] if exact else [each for each in eligible if is_undecided(each.excess)]
    _choose_cost(case)
    case.front = _front(case, eligible)
    case.pick = next(iter(_front(case, case.ties)), case.best)


def _choose_cost(case: Case) -> None:
    """Take the measure that is fair to the most filters: a time, or else the operations."""
    if case.cost_metric == "operations":
        case.uncompared = [each for each in case.filters if not each.counted]
        return
    timed = [each for each in case.filters if each.figure(case.cost_metric).value > 0]
    alike: dict[TimedOn, list[RankedFilter]] = {}
    for each in timed:
        alike.setdefault(each.timed_on, []).append(each)
    choices = [(case.cost_metric, group) for group in alike.values()]
    if len(choices) > 1:
        choices.append(("operations", [each for each in timed if each.counted]))
        case.cost_metric, group = max(choices, key=lambda c: (len(c[1]), case.best in c[1]))
        case.uncompared = [each for each in timed if each not in group]


def _front(case: Case, filters: Sequence[RankedFilter]) -> list[RankedFilter]:
    """Keep each filter that is cheaper than the more accurate ones kept. The cheapest is first."""
    costed = [each for each in filters if case.cost(each).value > 0]
    costed.sort(key=lambda c: (c.excess.value, c is not case.best, case.cost(c).value))
    front: list[RankedFilter] = []
    for each in costed:
        if not front or case.is_cheaper(each, front[-1]):
            front.append(each)
    return front[::-1]


def _has(each: RankedFilter, basis: str, rank: Sequence[str]) -> bool:
    variables = each.variables(basis)
    return bool(variables) and set(rank) <= set(variables)


def _deciding(case: Case, errors: np.ndarray) -> np.ndarray:
    """Keep the variables by which the case is ranked."""
    chosen = [index for index, name in enumerate(case.variables) if name in case.rank]
    return errors[chosen] if chosen else errors


def _log_ratios(errors: np.ndarray, reference: int) -> Moments:
    with np.errstate(invalid="ignore", divide="ignore"):
        return Moments.of(log_ratio(errors, errors[:, [reference]]))


def _errors(
    case: Case, filters: Sequence[RankedFilter], seeds: Sequence[Any], stored: StoredErrors
) -> np.ndarray:
    """Return `(variables, filters, runs)`. Where runs were not kept, their means serve."""
    try:
        parts = []
        for seed in seeds:
            runs = [
                [stored(c.jobs[seed])[c.filter, case.basis, v] for c in filters]
                for v in case.variables
            ]
            size = min(len(sample) for row in runs for sample in row)
            parts.append(np.array([[sample[:size] for sample in row] for row in runs]))
        return np.concatenate(parts, axis=-1)
    except (LookupError, ValueError):
        means = [[[c.figure(case.basis, v).value] for c in filters] for v in case.variables]
        return np.array(means or [[[math.nan]] * len(filters)])
