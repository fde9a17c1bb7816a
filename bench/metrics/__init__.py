"""The metrics. `table` declares each of them once, and everything else reads that table."""
