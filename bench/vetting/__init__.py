"""Try a plant or filter before a job starts, so that a mistake in it is named at once."""

from filterbench.bench.vetting.of_filters import vet_filter
from filterbench.bench.vetting.of_plants import vet_integrator, vet_parameters, vet_plant

__all__ = ["vet_filter", "vet_integrator", "vet_parameters", "vet_plant"]
