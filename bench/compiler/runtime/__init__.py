"""These modules build, cache, call and check kernels, and fall back on torch."""
