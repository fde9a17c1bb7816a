"""What filters run over: scenarios, simulation and records."""
