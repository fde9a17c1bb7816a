"""The built-in plants, one to a file."""
