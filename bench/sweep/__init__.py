"""Jobs that run side by side: the device that each takes, and how shards merge."""
