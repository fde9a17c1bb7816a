"""What filters run over: simulated runs, and logs fitted to a plant's sample time."""
