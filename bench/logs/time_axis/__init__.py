"""These modules find a log's time column, and convert it to the plant's time."""
