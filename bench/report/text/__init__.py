"""These modules put results into words and tables, alike for the terminal and the page."""
