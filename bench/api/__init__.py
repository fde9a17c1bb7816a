"""What Python users call: `compare`, `estimate` and `simulate`, and their `Results`."""
