"""Say what a reader must know before comparing costs, in the terminal and on the page."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from filterbench.bench.scoring.ranking import Case, RankedFilter, TimedOn

BUSY = "Times marked † were taken on a busy machine, so they are rough."
COUNTS = (
    "Operations are the arithmetic in one step of one run, and state is what a run carries from "
    "step to step. Both are the same on every machine."
)
_ON_TORCH = (
    "On torch, a step of a small batch is nearly all overhead, so its time says little about "
    "what the filter would cost in a controller."
)
_ROUGH_COUNT = (
    "A count that says 'about' is of a step that could not be traced. It includes products with "
    "zeros, and leaves out any work outside torch."
)
_MOST_NAMES = 6


def warnings(cases: Sequence[Case]) -> list[str]:
    """Return what limits the ranking by cost."""
    filters = [each for case in cases for each in case.filters]
    notes = [BUSY] * any(each.busy for each in filters)
    notes += dict.fromkeys(note for case in cases for note in _unlike(case))
    if partial := [each for each in filters if each.jobs_left_out]:
        notes += [
            f"Some seeds or shards of {_names(partial)} ran on another engine or processor. Their "
            "times are left out of the means, and stay in their own folders."
        ]
    return notes


def explanations(cases: Sequence[Case]) -> list[str]:
    filters = [each for case in cases for each in case.filters]
    on_torch = any(each.timed_on.engine == "torch" for each in filters)
    return [_ON_TORCH] * on_torch + [_ROUGH_COUNT] * any(each.has_rough_count for each in filters)


def engines(setup: Mapping[str, Any], names: Iterable[str]) -> str:
    on_torch = [name for name in names if name not in setup["compiled"]]
    if not setup["compiled"]:
        return "on torch"
    return "compiled" + f" (but {', '.join(on_torch)} on torch)" * bool(on_torch)


def obstacles(setups: Iterable[Mapping[str, Any]]) -> list[str]:
    """Say what kept filters on torch, each cause once."""
    names: dict[str, dict[str, None]] = {}
    for setup in setups:
        for name, cause in setup["obstacles"].items():
            names.setdefault(cause, {})[name] = None
    return [f"{', '.join(kept)} ran on torch, because {cause}." for cause, kept in names.items()]


def unlike_parts(filters: Sequence[RankedFilter]) -> list[str]:
    """Return "engine" if the filters differ in theirs, and likewise "processor"."""
    kinds = {each.timed_on for each in filters}
    return [part for part in TimedOn._fields if len({getattr(k, part) for k in kinds}) > 1]


def _unlike(case: Case) -> Iterator[str]:
    if case.cost_metric != "operations" and not case.uncompared:
        return
    kinds = " and ".join(f"{part}s" for part in unlike_parts(case.filters))
    note = f"Times from different {kinds} cannot be compared."
    if case.cost_metric == "operations":
        note += " Costs are ranked by operations instead."
    if case.uncompared:
        note += f" The ranking by cost leaves out {_names(case.uncompared)}."
    yield note


def _names(filters: Sequence[RankedFilter]) -> str:
    labels = list(dict.fromkeys(each.label for each in filters))
    return ", ".join(labels[:_MOST_NAMES]) + ", …" * (len(labels) > _MOST_NAMES)
