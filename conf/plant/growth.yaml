# Scalar growth model with a two-peaked posterior.
_target_: filterbench.plants.Growth
filters: [open_loop, ekf, ukf, pf]
