"""The time loop: its blocks, its feed, its driver, and the checks before a job starts."""
