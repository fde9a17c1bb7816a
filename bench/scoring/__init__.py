"""These modules compute scores and their intervals, and rank the filters by them."""
