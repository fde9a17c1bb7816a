# Lorenz's chaotic three-state system.
_target_: filterbench.plants.Lorenz63
filters: [open_loop, ukf, enkf]
