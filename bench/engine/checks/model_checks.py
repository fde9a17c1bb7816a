"""The warnings about a model that filters are about to be given."""

import logging
from collections.abc import Iterable

import torch
from torch import Tensor

from filterbench.bench.engine.checks.missing_slopes import check_slopes
from filterbench.bench.engine.checks.plant_checks import check_precision
from filterbench.bench.engine.checks.prior import check_prior
from filterbench.filters import feasible
from filterbench.filters.capabilities import capabilities
from filterbench.filters.filter import Filter
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)


def check_model(
    model: Plant, filters: Iterable[Filter], dtype: torch.dtype, u: Tensor | None = None
) -> None:
    """`u`, `(inputs,)`, is the first input, if that is known."""
    methods = [method for method in filters if method.needs_physics]
    if methods:
        check_precision(model, dtype)
        check_prior(model, dtype, u)
    if any(capabilities(method).needs_jacobians for method in methods):
        check_slopes(model, u)
    for method in methods:
        kept = capabilities(method.imitates or method).constraints
        if kept == "bounds" and not feasible.has_only_bounds(model):
            log.warning(
                "%s keeps to `lower` and `upper`, but not to the `inequalities` or `constraints` "
                "of %s. Use icukf or cukf for those.",
                *(method.name, model.name),
            )
