"""These filters repeat the update, and linearise the sensor afresh each time."""
