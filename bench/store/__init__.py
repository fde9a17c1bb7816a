"""A job's folder and the files in it, and many such folders as one table."""
