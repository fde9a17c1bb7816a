"""These modules write files whole, lock them, and tell ours from a user's own."""
