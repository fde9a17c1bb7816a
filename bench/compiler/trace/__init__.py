"""These modules run a step once on torch, and record it as a graph."""
