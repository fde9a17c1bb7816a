"""These modules put together the HTML page of each command."""
