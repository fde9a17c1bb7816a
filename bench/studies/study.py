"""A study is a YAML file in `conf/study/`, with `paper`, `jobs`, `claims` and `figures`.

A job has a `plant`, and optionally `settings` for it, a `scenario`, `runs`, `steps`, `latency`
and `compile`. `scenario` is a name, or settings with `use: NAME` to start from one. `filters` maps
labels to options, with `use: NAME` where the label is not the filter's name. In the results, a
job's name stands in the `scenario` column. A study with `on_request: true` takes hours, and runs
only when it is named.
"""

import dataclasses
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from matplotlib.figure import Figure

from filterbench.bench.api.jobs import compare
from filterbench.bench.api.results import Results
from filterbench.bench.core import builders
from filterbench.bench.core.disk import files
from filterbench.bench.core.progress import activity
from filterbench.bench.core.runtime import CompileMode
from filterbench.bench.core.time_limit import cancellable
from filterbench.bench.store.origin import plain
from filterbench.bench.store.outcome import OF_A_PAGE
from filterbench.bench.studies import claims, figures, reproduction
from filterbench.bench.studies.reproduction import Reproduction
from filterbench.plants.checks import as_count

log = logging.getLogger(__name__)


def study_names() -> list[str]:
    return builders.builtin_names("study")


def usual_studies() -> list[str]:
    return [name for name in study_names() if not builders.builtin("study", name).get("on_request")]


@cancellable()
def reproduce(
    name: str,
    *,
    runs: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    device: str | torch.device = "auto",
    dtype: str | torch.dtype = "float64",
    threads: int | None = None,
    compile: CompileMode = "auto",
    filter_options: Mapping[str, Mapping[str, Any]] | None = None,
    out: str | Path | None = None,
) -> Reproduction:
    """Run the study `name`.

    `runs` and `steps` replace every job's own, for a quick look. `filter_options` changes filters
    by their names, such as `{"narx": {"epochs": 5}}`. With `out`, the command's files and its
    page are written into that folder.
    """
    study = builders.builtin("study", name)
    if out is not None:
        files.check_writable(out := Path(out).expanduser(), (*reproduction.FILES, *OF_A_PAGE))
    results = {}
    for index, (label, job) in enumerate(study["jobs"].items(), 1):
        log.info("%s, job %d of %d: %s", name, index, len(study["jobs"]), label)
        results[label] = _run_job(
            label,
            job,
            filter_options or {},
            runs=job.get("runs") if runs is None else runs,
            steps=job.get("steps") if steps is None else steps,
            compile=job.get("compile", "auto") if compile == "auto" else compile,
            latency=job.get("latency", False),
            seed=seed,
            device=device,
            dtype=dtype,
            threads=threads,
        )
    found = Reproduction(
        paper=study["paper"],
        claims=claims.judge(name, study["claims"], results),
        table=pd.concat([result.table for result in results.values()], ignore_index=True),
        figures=_figures(name, study.get("figures", {}), results),
        results=results,
    )
    if out is not None:
        size = {"runs": runs, "steps": steps, "seed": seed}
        runtime = {"device": str(device), "dtype": dtype, "threads": threads, "compile": compile}
        options = plain({**size, **runtime, "filter_options": filter_options or {}})
        reproduction.write(Path(out), {name: found}, options)
        command = "# In Python, by filterbench.bench.reproduce"
        reproduction.write_page(Path(out), {name: found}, options, command)
    return found


@activity("drawing the figures")
def _figures(name: str, specs: Mapping, results: Mapping[str, Results]) -> dict[str, Figure]:
    drawn = {}
    for label, spec in specs.items():
        try:
            drawn[f"{name}_{label}"] = figures.draw(spec, results)
        except Exception as error:  # no figure is worth a study's results
            log.warning("The figure %s_%s could not be drawn: %r", name, label, error)
    return drawn


def _run_job(label: str, job: Mapping[str, Any], changes: Mapping, **options: Any) -> Results:
    settings = builders.variant("plant", job["plant"], job.get("settings", {}))
    plant = builders.instantiate("plant", settings)
    if options["steps"] is not None and plant.burn_in > as_count("steps", options["steps"]):
        plant = plant.replace(burn_in=options["steps"] // 2)  # a quick look has something to score

    given = job.get("scenario", "nominal")
    given = {"use": given} if isinstance(given, str) else dict(given)
    base = builders.variant("scenario", given.pop("use", "nominal"), given)
    scenario = dataclasses.replace(builders.scenario(base, plant), name=label)

    filters = {}
    for own_name, own in job["filters"].items():
        own = dict(own or {})
        kind = own.pop("use", own_name)
        node = builders.variant("filter", kind, own, changes.get(kind, {}))
        filters[own_name] = builders.instantiate(f"filter.{own_name}", node)
    results = compare(plant, filters, scenario=scenario, **options)
    # Figures derive the true quantities from this plant, so it must be the simulated one.
    truth = scenario.truths(plant)[0]
    return results if truth.varied else dataclasses.replace(results, plant=truth)
