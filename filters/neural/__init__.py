"""Filters that are trained before they run."""
