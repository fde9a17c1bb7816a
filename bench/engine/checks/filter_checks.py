"""Refuse a filter that cannot work, or cannot work on this plant."""

from typing import Any

import torch

from filterbench.bench.core.user_traceback import (
    defined_at,
)
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.checks.size import check_footprint
from filterbench.bench.engine.checks.trial import (
    RUNS,
    attempt,
    check_finite,
    is_ours,
    on_trial,
    some_inputs,
)
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Feed
from filterbench.bench.metrics.table import RESERVED
from filterbench.filters.filter import Filter
from filterbench.filters.learned_filter import LearnedFilter
from filterbench.plants.context import during
from filterbench.plants.errors import InputError
from filterbench.plants.models.logged import Logged
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant

_MOST_NUMBERS = 2**16  # in a run. Past it, a user's filter is tried on one run, and ours on none


@torch.inference_mode(False)
def check_filter(method: Filter, model: Plant) -> None:
    if not isinstance(method, Filter):
        raise InputError(f"Expected a filter such as UKF(), not {method!r}.")
    if method.needs_physics and isinstance(model, Logged):
        raise InputError(
            f"{method.name} needs a plant's equations, and a log alone has none. "
            "Name a plant, or use a predictor such as persistence or rls."
        )
    method.check(model)
    if isinstance(method, LearnedFilter):
        return
    if is_ours(method) and is_ours(model):
        return
    runs = RUNS
    if method.footprint(model) > _MOST_NUMBERS:
        if is_ours(method):
            return
        check_footprint(method.name, method, model, torch.float64)
        runs = 1
    model = on_trial(model, runs=runs)
    driver, u = Driver(method, model, compile=False), some_inputs(model, runs)
    x0 = with_run_axis(model.x0, 1).expand(-1, runs)
    y = during(model, u_now=u).observe(x0).contiguous()
    row, unstarted = Feed(model.time, None, u, y, u), driver.begin(Block(0, runs, runs))

    def start() -> Any:
        return driver.start(unstarted, row)

    def step() -> Any:
        return driver.step(start()[0], row)

    for function, work in ((method.start, start), (method.step, step)):
        estimate = attempt(function, work, (u, y))[1]
        if taken := sorted({*(estimate.diagnostics or ())} & RESERVED):
            raise InputError(
                f"The diagnostic '{taken[0]}' has the name of a built-in metric. "
                f"See {defined_at(function)}."
            )
        for part in (estimate.mean, estimate.cov, estimate.predicted):
            if part is not None and not is_ours(method):
                check_finite(function, work, part)
