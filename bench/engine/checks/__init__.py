"""Try a plant or filter before a job starts, so that a mistake in it is named at once."""

from filterbench.bench.engine.checks.abilities import can_fit, can_smooth
from filterbench.bench.engine.checks.filter_checks import check_filter
from filterbench.bench.engine.checks.integration import check_integrator, check_integrator_at
from filterbench.bench.engine.checks.model_checks import check_model
from filterbench.bench.engine.checks.plant_checks import check_parameters, check_plant
from filterbench.bench.engine.checks.purity import allowing_for_noise, refuse_own_noise
from filterbench.bench.engine.checks.size import check_size

__all__ = [
    "allowing_for_noise",
    "can_fit",
    "can_smooth",
    "check_filter",
    "check_integrator",
    "check_integrator_at",
    "check_model",
    "check_parameters",
    "check_plant",
    "check_size",
    "refuse_own_noise",
]
