"""Who wins. A case is one problem, and a contender is a filter with its options and precision.

Jobs that differ only in their seed are more runs of one case. Jobs of one case saw the same
data, so their filters are paired run by run, as within a job.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from filterbench.bench.scoring.statistics import (
    Moments,
    as_percent,
    can_be_reference,
    is_sound,
    log_ratio,
)
from filterbench.bench.scoring.verdicts import BASES, Figure, exactness, is_tie, is_undecided
from filterbench.bench.store.collection import DEFAULT, JOB, SOURCE, Collection
from filterbench.bench.store.outcome import SHARED

UNKNOWN = Figure(math.nan, math.nan, math.nan)

_RUNTIME_KEYS = ("device", "dtype", "threads", "compile", "latency", "shards", "smooth", SOURCE)
_READING_KEYS = ("columns.", "log.")


@dataclass(eq=False)
class RankedFilter:
    filter: str
    options: dict[str, Any]
    jobs: dict[Any, int] = field(default_factory=dict)  # by seed
    figures: dict[tuple[str, str], Figure] = field(default_factory=dict)
    runs: int = 0
    failed: int = 0
    shared: bool = False
    exact_in: dict[str, bool] = field(default_factory=dict)  # no error beyond round-off
    excess: Figure = UNKNOWN  # percent above the case's reference

    @property
    def label(self) -> str:
        options = {key.removeprefix(f"filter.{self.filter}."): v for key, v in self.options.items()}
        return f"{self.filter} ({_spell(options)})" if options else self.filter

    @property
    def exact(self) -> bool:
        return bool(self.exact_in) and all(self.exact_in.values())

    @property
    def cost(self) -> Figure:
        return self.figure("ns_per_step")

    def figure(self, metric: str, variable: str = "all") -> Figure:
        return self.figures.get((metric, variable), UNKNOWN)

    def variables(self, metric: str) -> list[str]:
        return [variable for other, variable in self.figures if other == metric]


@dataclass(eq=False)
class Case:
    settings: dict[str, Any]  # the plant, the scenario, and the swept keys that change the data
    contenders: list[RankedFilter]
    label: str = ""
    basis: str = "rmse"
    best: RankedFilter | None = None
    reference: RankedFilter | None = None  # the best, or if that is exact the best of the rest
    pick: RankedFilter | None = None  # the cheapest that ties with the best
    undecided: list[RankedFilter] = field(default_factory=list)  # may tie, given more runs
    front: list[RankedFilter] = field(default_factory=list)  # Pareto's, cheapest first


def rank(collection: Collection) -> list[Case]:
    cases = _gather(collection)
    varied = _varied([case.settings for case in cases]) or ["plant", "scenario"]
    shown = [{key: case.settings[key] for key in varied} for case in cases]
    brief = [_label(_abridged(settings)) for settings in shown]
    uses = Counter(brief)
    for case, settings, label in zip(cases, shown, brief, strict=True):
        case.label = label if uses[label] == 1 else _label(settings)
        _drop_common_setup(case.contenders)
        _judge(case, collection)
    return cases


def standings(cases: Sequence[Case]) -> pd.DataFrame:
    """One row for each case and contender."""

    def honours(case: Case, each: RankedFilter) -> tuple[bool, ...]:
        return each is case.best, each is case.pick, each in case.front

    columns = ["case", "filter", "excess_percent", "excess_low", "excess_high", "ns_per_step"]
    columns += ["best", "cheapest_tie", "pareto", SHARED]
    rows = [
        (case.label, c.label, *c.excess, c.cost.value, *honours(case, c), c.shared)
        for case in cases
        for c in case.contenders
    ]
    return pd.DataFrame(rows, columns=columns)


def _varied(settings: Sequence[dict[str, Any]]) -> list[str]:
    keys = settings[0] if settings else ()
    return [key for key in keys if len({each.get(key) for each in settings}) > 1]


def _abridged(settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out how a log was read, and most digits of a fitted parameter."""
    is_log = settings.get("data", DEFAULT) != DEFAULT
    return {
        key: float(f"{value:.6g}") if isinstance(value, float) else value
        for key, value in settings.items()
        if not (is_log and (key == "runs" or key.startswith(_READING_KEYS)))
    }


def _label(settings: dict[str, Any]) -> str:
    given = dict(settings)
    names = [given.pop(key) for key in ("plant", "scenario") if key in given]
    changed = {key: value for key, value in given.items() if value != DEFAULT}
    return ", ".join(filter(None, [*names, _spell(changed)])) or DEFAULT


def _drop_common_setup(rivals: Sequence[RankedFilter]) -> None:
    """A way of running that all rivals share tells none of them apart."""
    common = set(_RUNTIME_KEYS) - set(_varied([each.options for each in rivals]))
    for each in rivals:
        each.options = {key: value for key, value in each.options.items() if key not in common}


def _spell(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings.items())


def _gather(collection: Collection) -> list[Case]:
    own = [key for key in collection.keys if key.startswith("filter.") or key in _RUNTIME_KEYS]
    shared = ["plant", "scenario", *(k for k in collection.keys if k not in (*own, "seed"))]
    by_job: dict[tuple[int, str], list[dict]] = {}
    for row in collection.rows.to_dict("records"):
        by_job.setdefault((row[JOB], row["filter"]), []).append(row)

    found: dict[tuple, dict[tuple, dict[Any, list[dict]]]] = {}
    for (_, name), rows in by_job.items():
        applies = [key for key in own if key in _RUNTIME_KEYS or key.startswith(f"filter.{name}.")]
        case = found.setdefault(tuple(rows[0][key] for key in shared), {})
        seeds = case.setdefault((name, *((key, rows[0][key]) for key in applies)), {})
        # Where only another filter's option differs, this filter has merely run again.
        seeds.setdefault(rows[0].get("seed"), rows)
    return [
        Case(
            dict(zip(shared, values, strict=True)),
            [_pool(name, dict(options), seeds) for (name, *options), seeds in case.items()],
        )
        for values, case in found.items()
    ]


def _pool(name: str, options: dict[str, Any], seeds: dict[Any, list[dict]]) -> RankedFilter:
    contender = RankedFilter(name, options)
    samples: dict[tuple[str, str], list] = {}
    for seed, rows in seeds.items():
        contender.jobs[seed] = rows[0][JOB]
        contender.runs += rows[0]["runs"]
        contender.failed += rows[0]["failed"]
        contender.shared |= any(row.get(SHARED) for row in rows)
        for row in rows:
            figure = row["value"], row["ci_low"], row["ci_high"]
            samples.setdefault((row["metric"], row["variable"]), []).append(figure)
    contender.figures = {key: _average(figures) for key, figures in samples.items()}
    return contender


def _average(figures: Sequence[tuple[float, float, float]]) -> Figure:
    """The mean of independent figures, with the interval that follows from theirs."""
    known = [figure for figure in figures if not math.isnan(figure[0])]
    if len(known) < 2:
        return Figure(*known[0]) if known else UNKNOWN
    value, low, high = np.array(known).T
    below, above = (math.hypot(*(edge - value)) / len(known) for edge in (low, high))
    return Figure(value.mean(), value.mean() - below, value.mean() + above)


def _judge(case: Case, collection: Collection) -> None:
    # The first metric that most contenders have.
    case.basis = max(BASES, key=lambda b: sum(bool(c.variables(b)) for c in case.contenders))
    scored = [
        each
        for each in case.contenders
        if any(math.isfinite(each.figure(case.basis, v).value) for v in each.variables(case.basis))
    ]
    if not scored:
        return
    for each in scored:
        each.exact_in = exactness({key: f.value for key, f in each.figures.items()}, case.basis)
    sound = is_sound(np.array([each.failed / each.runs for each in scored]))
    able = can_be_reference(sound, np.array([each.exact for each in scored]))
    paired = [each.figure(f"{case.basis}_excess") for each in scored]
    one_job = len({job for each in scored for job in each.jobs.values()}) == 1
    if not (one_job and any(figure.value == 0 for figure in compress(paired, able))):
        paired = _pair(scored, able, case.basis, collection)
    # One round-off is as good as another.
    none = 0.0 if all(each.exact for each in compress(scored, able)) else -100.0
    for each, figure in zip(scored, paired, strict=True):
        each.excess = Figure(none, none, none) if each.exact else figure
    case.reference = next((c for c in compress(scored, able) if c.excess.value == 0), None)
    _pick_winners(
        case, [each for each in compress(scored, sound) if math.isfinite(each.excess.value)]
    )


def _pick_winners(case: Case, eligible: Sequence[RankedFilter]) -> None:
    exact = [each for each in eligible if each.exact]
    case.best = next(iter(exact), case.reference)
    ties = exact or [each for each in eligible if is_tie(each.excess)]
    case.undecided = [] if exact else [each for each in eligible if is_undecided(each.excess)]
    timed = sorted((each for each in eligible if each.cost.value > 0), key=lambda c: c.cost.value)
    case.pick = next((each for each in timed if each in ties), case.best)
    for each in timed:
        if not case.front or each.excess.value < case.front[-1].excess.value:
            case.front.append(each)


def _pair(
    contenders: Sequence[RankedFilter], able: np.ndarray, basis: str, collection: Collection
) -> list[Figure]:
    """Return each one's excess over the most accurate of those that are `able`."""
    errors = _errors(contenders, basis, collection)

    def against(index: int) -> Moments:
        return Moments.of(log_ratio(errors, errors[:, [index]]))

    with np.errstate(invalid="ignore", divide="ignore"):
        means = against(int(able.argmax())).interval().value
        best = int(np.where(able & ~np.isnan(means), means, np.inf).argmin())
        return [Figure(*figure) for figure in np.array(as_percent(against(best).interval())).T]


def _errors(contenders: Sequence[RankedFilter], basis: str, collection: Collection) -> np.ndarray:
    """Return `(variables, contenders, runs)`. Where runs were not kept, their means serve."""
    variables = [v for v in contenders[0].variables(basis) if _all_have(contenders, basis, v)]
    seeds = [seed for seed in contenders[0].jobs if all(seed in c.jobs for c in contenders)]
    try:
        parts = []
        for seed in seeds:
            stored = [collection.outcomes[c.jobs[seed]].samples.errors for c in contenders]
            pairs = list(zip(contenders, stored, strict=True))
            runs = [[errors[c.filter, basis, v] for c, errors in pairs] for v in variables]
            size = min(len(sample) for row in runs for sample in row)
            parts.append(np.array([[sample[:size] for sample in row] for row in runs]))
        return np.concatenate(parts, axis=-1)
    except (LookupError, ValueError):
        means = [[[c.figure(basis, v).value] for c in contenders] for v in variables]
        return np.array(means or [[[math.nan]] * len(contenders)])


def _all_have(contenders: Sequence[RankedFilter], metric: str, variable: str) -> bool:
    return all((metric, variable) in each.figures for each in contenders)
