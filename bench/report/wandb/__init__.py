"""These modules log jobs to wandb, and describe a workspace for them."""
