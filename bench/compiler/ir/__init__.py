"""The graph that a step is traced into: its nodes and operations, and how it is simplified."""
