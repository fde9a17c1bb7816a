"""Scores, their intervals, and the rules by which they are read."""
