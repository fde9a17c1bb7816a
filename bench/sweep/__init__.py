"""Many jobs: how far each is, which device it takes, and how they merge."""
