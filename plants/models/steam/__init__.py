"""A U-tube steam generator, and the simpler model of it that filters are given."""
