"""Jobs as folders: what they store, how far they are, and how they merge."""
