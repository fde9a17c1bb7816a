"""A network that stands in for a whole filter step (Dev, Bhartiya and Patwardhan)."""

from filterbench.filters.neural.distilled.distilled import Distilled

__all__ = ["Distilled"]
