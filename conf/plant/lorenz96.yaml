# Lorenz's chaotic ring of 40 states.
_target_: filterbench.plants.Lorenz96
filters: [open_loop, ekf, ukf, enkf]
