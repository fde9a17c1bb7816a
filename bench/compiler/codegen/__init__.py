"""These modules write a graph as C for a CPU, as CUDA, or as portable C99."""
