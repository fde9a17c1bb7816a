"""These modules define the graph that a step is traced into, and simplify and check it."""
