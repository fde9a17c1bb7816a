"""Let a predictor learn from one record before it is scored on another."""

from typing import TypeVar

import torch

from filterbench.bench.core.progress import activity
from filterbench.bench.core.record import Record
from filterbench.bench.core.runtime import repays_a_kernel
from filterbench.bench.data.batches import Batches
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.checks import check_filter, check_plant
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Wiring
from filterbench.filters.filter import Filter
from filterbench.filters.predictors.predictor import Predictor
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.numerics.jacobians import without_gradients
from filterbench.plants.plant import Plant

AnyFilter = TypeVar("AnyFilter", bound=Filter)

_STEP_WEIGHT = 0.1  # of a predictor's step, which integrates no plant, against a usual one


@activity("warming up on the log")
def warm(plant: Plant, filter: AnyFilter, record: Record, *, seed: int = 0) -> AnyFilter:
    """Return `filter` with what it learned from `record`, which is one run.

    It keeps its weights, their covariance and its scaling, but not the record's last samples.
    A filter that is not a learning predictor comes back as it is.
    """
    check_plant(plant)
    plant = plant.to("cpu", torch.float64)
    model = plant.assumed_model()
    check_filter(filter, model)
    if not isinstance(filter, Predictor):
        return filter
    batches = Batches.of(record, plant)
    runs, rows = len(batches.record.y), batches.rows
    if runs != 1:
        raise InputError(f"{filter.name} is warmed on one run, but the record has {runs}.")
    block, seed = Block(0, 1, 1), as_count("seed", seed, 0)
    compile = repays_a_kernel(steps=_STEP_WEIGHT * rows)
    driver = Driver(filter.for_warming(), model, compile, seed)
    with without_gradients():
        ((_, feed),) = Wiring(plant, model).feeds(batches.chunks(plant, block, rows), torch.float64)
        state = driver.follow(driver.begin(block), feed).state.filter
    state = state[0] if model.modes else state  # which is beside the mode
    if not all(part.isfinite().all() for part in pytrees.tensors(state.weights)):
        raise InputError(f"{filter.name} overflowed on the record that was to warm it.")
    return filter.with_weights(model, state.weights)
