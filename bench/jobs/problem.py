"""The estimation problem to which a job's request resolves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from filterbench.bench.core.runtime import Runtime, Workload
from filterbench.bench.data.simulation import Simulation
from filterbench.bench.engine.blocks import Plan
from filterbench.bench.engine.checks import check_filter, check_parameters, check_plant, check_size
from filterbench.bench.jobs.ranked_names import ranked_names
from filterbench.bench.jobs.request import JobRequest
from filterbench.filters.filter import Filter
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

Filters = Filter | Sequence[Filter] | Mapping[str, Filter]


@dataclass(frozen=True)
class Problem:
    """The bound, the tuning and the scoring all take this one value, so that they agree."""

    request: JobRequest
    plant: Plant  # the nominal one, from which the scenario makes the truth
    model: Plant  # what the filters are told
    filters: Mapping[str, Filter]
    rank: tuple[str, ...]  # the quantities that decide which filter is best, if not all
    plan: Plan
    runtime: Runtime

    @classmethod
    def resolve(
        cls,
        request: JobRequest,
        plant: Plant,
        filters: Filters,
        runs: int,
        rows: int,
        runtime: Runtime,
    ) -> Self:
        """Check the request against the plant and the filters, and plan data of that size."""
        if rows <= plant.burn_in:
            raise InputError(f"{rows} rows leave nothing to score after burn_in={plant.burn_in}.")
        model = request.scenario.assumed(plant)
        check_plant(model, runs)
        check_parameters(model, {*request.scenario.model, *model.uncertain})
        named = named_filters(filters, model)
        # A teacher runs too, listed or not.
        teachers = {f"{name}'s teacher": m.imitates for name, m in named.items() if m.imitates}
        sizes = [method.footprint(model) for method in (named | teachers).values()]
        runtime = runtime.sized_for(Workload(runs, rows, sum(sizes)), plant.name)
        runtime = runtime.eager_if_small(Workload(runs, rows, max(sizes)))
        plan = Plan.choose(runs, rows, len(model.states), min(sizes), runtime, max(sizes))
        plan = plan.shard(*request.shard)
        check_size(named | teachers, model, plan, runtime)
        rank = ranked_names(request.rank, plant, model)
        return cls(request, plant, model, named, rank, plan, runtime)

    def simulation(self, purpose: str = "", tangents: bool = False) -> Simulation:
        """Return the simulation of the job's runs, or of other runs for another `purpose`."""
        request = self.request
        return Simulation(
            self.plant,
            request.scenario,
            request.seed,
            self.plan,
            self.runtime,
            purpose,
            request.noise,
            tangents,
        )


def named_filters(filters: Filters, model: Plant) -> dict[str, Filter]:
    """Check each filter against `model`, and name it. Repeated names are numbered."""
    given = list(filters.values()) if isinstance(filters, Mapping) else filters
    methods: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not methods:
        raise InputError("There are no filters to run.")
    for method in methods:
        check_filter(method, model)
    if isinstance(filters, Mapping):
        return dict(filters)
    names = [method.name for method in methods]
    repeats = [names[:index].count(name) for index, name in enumerate(names)]
    labels = [f"{name}_{n + 1}" if n else name for name, n in zip(names, repeats, strict=True)]
    return dict(zip(labels, methods, strict=True))
