"""`Stepper`: a filter in the caller's own loop."""
