"""These passes decide how a graph is rounded, interleaved and ordered."""
