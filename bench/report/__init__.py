"""Rank finished jobs, and show them: in the terminal, as a page, and in wandb."""
