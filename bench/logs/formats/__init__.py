"""These modules read each file format into a table of named columns."""
