"""Networks and the optimisers that learned filters share."""
