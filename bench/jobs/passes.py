"""Which filters go over the data together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from filterbench.bench.engine.blocks import Plan
from filterbench.bench.jobs.timed_filter import TimedFilter


class Pass(NamedTuple):
    plan: Plan
    names: list[str]  # of the filters that it scores
    stepped: list[TimedFilter]  # those and their teachers


def plan_passes(plan: Plan, needs: Mapping[str, Sequence[TimedFilter]]) -> list[Pass]:
    """`needs` lists, for each filter, itself and any teacher.

    On a CPU one pass serves all. On a GPU, narrower blocks or shorter chunks would raise a light
    filter's cost, so a filter that needs them goes over the same data again by itself.
    """

    def stepped(names: Sequence[str]) -> list[TimedFilter]:
        return list(dict.fromkeys(timed for name in names for timed in needs[name]))

    def operations(names: Sequence[str]) -> float:
        return sum(timed.operations for timed in stepped(names))

    if plan.gpu_budget is None:
        names = list(needs)
        return [Pass(plan.interruptible(operations(names)), names, stepped(names))]
    groups: dict[Plan, list[str]] = {}
    for name, needed in needs.items():
        own = replace(plan, block_size=min(timed.batch_size for timed in needed))
        groups.setdefault(own.interruptible(operations([name])), []).append(name)
    return [Pass(own, names, stepped(names)) for own, names in groups.items()]
