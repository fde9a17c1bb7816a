# Heated tank with four pump modes and hysteresis.
_target_: filterbench.plants.HeatedTank
filters: [open_loop, threshold, ukf, hybrid_pf]
