# Lithium cell with one RC pair, whose voltage answers to the current at once.
_target_: filterbench.plants.Battery
filters: [open_loop, ekf, ukf]
