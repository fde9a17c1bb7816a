# Lorenz's system as a truncated series, with a little process noise.
_target_: filterbench.plants.LorenzTaylor
filters: [open_loop, ekf, ukf]
