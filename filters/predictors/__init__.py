"""Predict the next output from the log alone, learning sample by sample (Izzeldin, 2009)."""
