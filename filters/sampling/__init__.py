"""Filters whose belief is a set of random samples."""
