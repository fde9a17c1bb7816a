"""The adaptive neural state filter of Parlos, Menon and Atiya (2002)."""
