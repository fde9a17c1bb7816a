"""Tune every filter of a job, with the same runs and the same budget."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from filterbench.bench.core.progress import progress_bar
from filterbench.bench.engine.checks import check_filter
from filterbench.bench.jobs.problem import Problem
from filterbench.bench.jobs.tuning.search import CANDIDATES, search
from filterbench.bench.jobs.tuning.settings import Setting, settings_of, wanted, with_values
from filterbench.bench.jobs.tuning.trials import RUNS, Trials, TuningRuns
from filterbench.bench.metrics.metric import ALL
from filterbench.bench.scoring.statistics import Interval
from filterbench.filters.filter import Filter
from filterbench.filters.tuning_ranges import TuningRange
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.plant import Plant

ROUNDS = 4

_NEAR_AN_END = 0.005  # of a setting's range
_MOST_VALUES = 2.5e8  # in the tuning runs, which are kept whole


class Tuned(NamedTuple):
    """This records what tuning did to one filter."""

    values: dict[str, float]  # of each setting that was searched
    changed: list[str]  # those that left their defaults
    gain_percent: float | None  # by which that cut the error on the tuning runs
    remarks: list[str]
    seconds: float = 0.0

    def rows(self) -> list[tuple[str, str, Interval]]:
        """Return the tuned values and the time taken, each as a metric, variable and figure."""
        facts = [("tuned", path, value) for path, value in self.values.items()]
        facts += [("tune_s", ALL, self.seconds)] * bool(self.seconds)
        return [(metric, name, Interval(v, math.nan, math.nan)) for metric, name, v in facts]


def tune_filters(problem: Problem) -> tuple[Problem, dict[str, Tuned]]:
    """Return the problem with its filters tuned as its request asks, and what was done to each."""
    if problem.request.tune is False:
        return problem, {}
    plant, model, filters, rows = problem.plant, problem.model, problem.filters, problem.plan.rows
    declared = {name: list(settings_of(method, model)) for name, method in filters.items()}
    names = _names(problem.request.tune, [each.name for own in declared.values() for each in own])
    rounds = max(ROUNDS, 2 * len(names or ()))
    if RUNS * rows * len(plant.states + plant.inputs + plant.outputs) > _MOST_VALUES:
        raise InputError(f"steps={rows - 1} is too many to tune on. Tune a shorter job first.")
    runs = functools.cache(lambda: TuningRuns(problem))
    tuned: dict[str, Tuned] = {}
    with problem.runtime.active():
        for name, method in filters.items():
            settings, remarks = _searchable(wanted(declared[name], names), model, rounds)
            tuned[name] = Tuned({}, [], None, remarks)
            if settings:
                found = _tune(method, settings, runs, rounds)
                tuned[name] = found._replace(remarks=remarks + found.remarks)
    chosen = {
        name: with_values(filters[name], {path: each.values[path] for path in each.changed})
        for name, each in tuned.items()
    }
    for method in chosen.values():
        check_filter(method, model)
    return replace(problem, filters=chosen), tuned


def _tune(
    method: Filter, settings: Sequence[Setting], runs: Callable[[], TuningRuns], rounds: int
) -> Tuned:
    began = time.perf_counter()
    with progress_bar(f"tuning {method.name}", 1 + rounds * CANDIDATES) as advance:
        choice = search(settings, Trials(method, settings, runs(), advance).losses, rounds)
    values = {each.path: choice.values.get(each.path, each.default) for each in settings}
    remarks = [
        f"{each.path} is at the end of its range, {each.limits.low:g} to {each.limits.high:g}."
        for each in settings
        if each.path in choice.values and _is_at_an_end(each.limits, choice.values[each.path])
    ]
    gain = -100 * math.expm1(-choice.gain.value) if choice.values else math.nan
    return Tuned(
        {path: value for path, value in values.items() if not math.isnan(value)},
        list(choice.values),
        None if math.isnan(gain) else gain,
        remarks,
        time.perf_counter() - began,
    )


def _is_at_an_end(limits: TuningRange, value: float) -> bool:
    """Return whether `value` is at an end of its range, or within the search's noise of one."""
    low, high, value = (math.log(v) if limits.log else v for v in (limits.low, limits.high, value))
    return min(value - low, high - value) < _NEAR_AN_END * (high - low)


def _searchable(
    settings: Sequence[Setting], model: Plant, rounds: int
) -> tuple[list[Setting], list[str]]:
    """Return the settings to search, and why any others are left."""
    kept, remarks = list[Setting](), []
    for each in settings:
        if each.is_given:
            remarks.append(f"{each.path} was given, and stays.")
        elif each.path.startswith("q_scale") and not model.Q.any():
            remarks.append(f"{each.path} can do nothing, since Q is 0.")
        elif len(kept) == rounds:
            remarks.append(f"{each.path} got none of the {rounds} rounds. Name it in tune=[...].")
        else:
            kept.append(each)
    return kept, remarks


def _names(asked: Any, declared: Sequence[str]) -> list[str] | None:
    if asked is True:
        return None
    names = [asked] if isinstance(asked, str) else asked
    if not isinstance(names, list | tuple):
        raise InputError(f"tune must be true, false or a list of settings, not {asked!r}.")
    for name in names:
        if name not in declared:
            raise unknown_name("setting in tune:", name, dict.fromkeys(declared))
        if "." in name and (whole := name.partition(".")[0]) in names:
            raise InputError(f"tune names both {whole} and {name}. Choose the whole or its parts.")
    return list(dict.fromkeys(names))
