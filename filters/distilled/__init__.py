"""A network that stands in for a whole filter step (Dev, Bhartiya and Patwardhan)."""

from filterbench.filters.distilled.distilled import Distilled

__all__ = ["Distilled"]
