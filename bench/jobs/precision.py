"""Whether a job's precision suited its model, judged on the first run that it filtered."""

from collections.abc import Mapping

import torch

from filterbench.bench.engine.checks.round_off import check_round_off
from filterbench.bench.jobs.results import RawResults
from filterbench.filters.filter import Filter


def check_job_round_off(results: RawResults, filters: Mapping[str, Filter]) -> None:
    if results.setup.dtype != "float32":
        return
    means = [results.traces[name].mean for name, method in filters.items() if method.needs_physics]
    if not (runs := [mean[0] for mean in means if mean is not None]):
        return
    x = max(runs, key=lambda run: int(run.isfinite().sum()))
    plant, model, record = results.plant, results.model, results.record
    columns = [(plant.inputs + plant.outputs).index(name) for name in model.inputs]
    u = torch.cat([record.u[0], record.y[0]], -1)[:, columns]
    end = float(record.time[-1]) + (results.setup.steps + 1 - len(x)) * model.dt
    check_round_off(model, torch.float32, x.T, u.T, record.time, end)
