"""The warnings about a model, judged at a log's own inputs and intervals."""

from collections.abc import Collection

import torch
from torch import Tensor

from filterbench.bench.data.batches import Batches
from filterbench.bench.engine.checks import check_integrator_at, check_model
from filterbench.filters.filter import Filter
from filterbench.plants.plant import Plant


def check_on_log(
    model: Plant, filters: Collection[Filter], dtype: torch.dtype, plant: Plant, batches: Batches
) -> bool:
    """The log is of `plant`. Return whether the model's integrator copes with it."""
    u = _inputs(model, plant, batches)
    check_model(model, filters, dtype, None if u is None else u[0, 0])
    return not any(f.needs_physics for f in filters) or integrates(model, plant, batches)


def integrates(model: Plant, plant: Plant, batches: Batches) -> bool:
    """Warn, and return False, if the model's integrator is far off on this log of `plant`."""
    intervals = [each.interval for each in batches.timelines if each.interval is not None]
    u = _inputs(model, plant, batches)
    return u is None or check_integrator_at(model, u, torch.cat(intervals) if intervals else None)


def _inputs(model: Plant, plant: Plant, batches: Batches) -> Tensor | None:
    """`(runs, rows, inputs)`, unless the model takes some that are not the log's inputs."""
    if not set(model.inputs) <= set(plant.inputs):
        return None
    return batches.record.u[..., [plant.inputs.index(name) for name in model.inputs]]
