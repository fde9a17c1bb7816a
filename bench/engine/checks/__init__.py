"""Try a plant or filter before a job starts, so that a mistake in it is named at once."""

from filterbench.bench.engine.checks.filter_checks import check_filter
from filterbench.bench.engine.checks.plant_checks import (
    check_integrator,
    check_parameters,
    check_plant,
)

__all__ = ["check_filter", "check_integrator", "check_parameters", "check_plant"]
