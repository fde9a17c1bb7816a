"""Where results go besides the report: files, the terminal and wandb."""
