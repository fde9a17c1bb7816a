"""These modules prepare charts as plain data, and draw them with matplotlib."""
