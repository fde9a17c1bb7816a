"""Is a network worth having in place of a filter? `distil` asks `compare` three times."""

import dataclasses
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import torch

from filterbench.bench.api.jobs import as_scenario, compare
from filterbench.bench.api.results import Results, output_folder
from filterbench.bench.core.cores import using_threads
from filterbench.bench.core.disk import files
from filterbench.bench.core.progress import activity
from filterbench.bench.core.runtime import CompileMode, Runtime
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.engine.checks import check_filter, check_plant
from filterbench.bench.jobs.distillation import (
    Findings,
    cheapest_rival,
    is_within,
    smallest_network,
    standings,
)
from filterbench.bench.jobs.problem import Filters, named_filters
from filterbench.bench.report.charts import distillation_chart
from filterbench.bench.report.page import distillation
from filterbench.bench.report.text import console, notebook
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.outcome import DISTILLATION, OF_A_JOB, OF_A_PAGE, PAGE
from filterbench.bench.training import prepare
from filterbench.filters import EKF, ICUKF, KF, PF, UKF, Distilled, Filter, FixedGain
from filterbench.filters.neural.distilled.default_training import is_large
from filterbench.filters.neural.learning.selection import Diverged
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_SIZES = ((4, 2), (8, 4), (16, 8), None, (32, 32, 16))  # None is the network's usual one
_SIZES_WHEN_LARGE = ((16, 8), None)  # fewer, since each one runs its costly teacher again
_FEWEST_RUNS = 256  # for a batch's time, and to resolve a per cent


@dataclasses.dataclass(frozen=True, repr=False)
class Distillation:
    """`network` is the chosen one, and `results` are those of the final scoring."""

    network: Distilled
    results: Results
    _findings: Findings

    @property
    def table(self) -> pd.DataFrame:
        """A row for each stage and filter. `excess` and `distance` are in per cent."""
        found = self._findings
        stages = {
            "validation": found.validation,
            "final": found.scored,
            "float32": found.in_float32,
        }
        table = pd.concat(stages, names=["stage"]).reset_index()
        roles = {found.teacher: "teacher", found.network: "chosen", found.rival: "cheapest tie"}
        return table.assign(role=[roles.get(name, "") for name in table["filter"]])

    def plot(self) -> "Figure":
        """Draw accuracy against cost over the sizes of network."""
        from filterbench.bench.report.charts import drawing  # matplotlib is slow to load

        return drawing.figure(distillation_chart.chart(self._findings))

    def report(self, folder: str | Path | None = None) -> Path:
        """Save the results with their page and picture, and return the path of `report.html`."""
        out = output_folder(folder)
        files.check_writable(out, (*OF_A_JOB, DISTILLATION, *OF_A_PAGE))
        self.results._collection.outcomes[0].save(out, self._files())
        self._write_page(out)
        return out / PAGE

    def __repr__(self) -> str:
        return console.rendered(self._summary())

    def _repr_html_(self) -> str:
        return notebook.as_html(self._summary())

    def _summary(self) -> list[console.Part]:
        return distillation.summary(self._findings, self.results._collection, *self.results._cases)

    def _files(self) -> dict[str, files.Writer]:
        return {DISTILLATION: files.csv(self.table)}

    @activity("drawing the report")
    def _write_page(self, out: Path) -> None:
        from filterbench.bench.report.page.reports import results_page

        stored, cases = Collection.read([out]), self.results._cases
        section = distillation.section(self._summary(), self._findings, self.plot())
        results_page(out, stored, cases, first=[section])


def distil(
    plant: Plant,
    filters: Filters | None = None,
    *,
    scenario: Scenario | str | None = None,
    runs: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    device: str | torch.device = "auto",
    dtype: str | torch.dtype = "float64",
    threads: int | None = None,
    compile: CompileMode = "auto",
) -> Distillation:
    """Train networks of several sizes, choose one, and hold it against its teacher and rivals.

    `filters` has a `Distilled`, by default the UKF's, which is tried in a few sizes unless it has
    `layers` or `weights`. It may have several, with one teacher. Any others are its rivals, in
    place of the usual ones. The choice is made on the runs of `seed + 1`.
    """
    check_plant(plant)
    scenario, seed = as_scenario(scenario, plant), as_count("seed", seed, 0)
    model = scenario.assumed(plant)
    given = named_filters(Distilled() if filters is None else filters, model)
    teacher, networks, rivals = _contestants(given, model)
    options: dict[str, Any] = {"scenario": scenario, "steps": steps, "dtype": dtype}
    options |= {"runs": max(plant.runs, _FEWEST_RUNS) if runs is None else runs}
    options |= {"device": device, "threads": threads, "compile": compile}
    (name,) = teacher

    for key in (key for key in ("runs", "steps") if options[key] is not None):
        as_count(key, options[key])  # now, and not after the training
    runtime = Runtime.choose(device, dtype, threads, compile)
    unsaved = dict(_trainable(networks, plant, model, runtime))
    if not unsaved:
        raise InputError(f"No network stays finite on {plant.name}. Use {name} itself.")
    tried = compare(plant, teacher | unsaved, seed=seed + 1, latency=False, **options)
    chosen = smallest_network(validation := standings(tried, name), name)
    everyone = teacher | rivals | unsaved | {chosen: networks[chosen]}
    results = compare(plant, everyone, seed=seed, **options)
    rival = cheapest_rival(scored := standings(results, name), name, chosen, rivals)
    is_close = bool(is_within(validation, name)[chosen])
    found = Findings(name, chosen, is_close, rival, validation.drop(index=name), scored)

    if chosen in results.setup.float32 and results.setup.dtype != "float32":
        finalists = {key: everyone[key] for key in (name, rival, chosen) if key}
        options["dtype"] = "float32"
        try:
            alike = compare(plant, finalists, seed=seed, **options)
            found = found._replace(in_float32=standings(alike, name, results))
        except InputError as error:
            found = found._replace(refusal=str(error))
    return Distillation(unsaved[chosen], results, found)


def _trainable(
    networks: Mapping[str, Distilled], plant: Plant, model: Plant, runtime: Runtime
) -> Iterator[tuple[str, Distilled]]:
    """Train each into the cache, and leave out any that diverges. None of them is to be saved."""
    for place, (name, network) in enumerate(networks.items(), 1):
        log.info("Network %d of %d: %s.", place, len(networks), name)
        unsaved = dataclasses.replace(network, save=None)
        try:
            with using_threads(runtime.threads):
                prepare(unsaved, plant, model, runtime)
        except Diverged:
            log.warning("%s is left out, since it diverges.", name)
        else:
            yield name, unsaved


def _contestants(
    given: Mapping[str, Filter], model: Plant
) -> tuple[dict[str, Filter], dict[str, Distilled], dict[str, Filter]]:
    """Return the teacher, the networks and the rivals, by name."""
    students = {name: each for name, each in given.items() if isinstance(each, Distilled)}
    if not students:
        raise InputError(
            f"distil needs a network, such as nn_ukf or nn_pf, and not only {', '.join(given)}."
        )
    teacher = next(iter(students.values())).teacher
    if any(each.teacher != teacher for each in students.values()):
        raise InputError(f"distil takes one teacher at a time, but {', '.join(students)} differ.")
    networks = dict(pair for named in students.items() for pair in _sizes(*named, model))
    others = {name: each for name, each in given.items() if name not in students}
    rivals = {
        k: v for k, v in (others or dict(_usual_rivals(teacher, model))).items() if v != teacher
    }
    name = teacher.name if teacher.name not in rivals | networks else f"{teacher.name}_teacher"
    return {name: teacher}, networks, rivals


def _sizes(name: str, network: Distilled, model: Plant) -> Iterator[tuple[str, Distilled]]:
    if network.layers or network.weights or network.is_trained:
        yield name, network
        return
    for layers in _SIZES_WHEN_LARGE if is_large(model) else _SIZES:
        widths = list(layers or network._widths(model))
        yield f"{name}_{'x'.join(map(str, widths))}", dataclasses.replace(network, layers=widths)


def _usual_rivals(teacher: Filter, model: Plant) -> Iterator[tuple[str, Filter]]:
    """Yield the cheap filters that run on `model`, and the teacher with fewer particles."""
    cheap: dict[str, Filter] = {
        each.name: each for each in (KF(), EKF(), UKF(), *[ICUKF()] * any(model.bounded_states))
    }
    if is_large(model):
        cheap["fixed_gain"] = FixedGain()
    if isinstance(teacher, PF):
        for fewer in (max(int(teacher.particles) // share, 1) for share in (10, 3)):
            cheap[f"{teacher.name}_{fewer}"] = dataclasses.replace(teacher, particles=fewer)
    for name, method in cheap.items():
        try:
            check_filter(method, model)
        except InputError:
            continue
        yield name, method
