"""The work behind a request: the loop of a job, tuning, fitting, exporting and stepping."""
