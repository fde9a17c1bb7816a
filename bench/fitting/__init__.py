"""Fit a plant to a log by maximum likelihood."""
