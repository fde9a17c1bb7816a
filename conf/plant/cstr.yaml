# Exothermic stirred tank: 2 states, temperature measured.
_target_: filterbench.plants.Cstr
filters: [open_loop, ekf, ukf]
