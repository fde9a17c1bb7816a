"""These modules launch the jobs of a sweep, here or on a cluster, and merge them."""
