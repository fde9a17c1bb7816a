# Skogestad's distillation column, with 83 states and five thermometers.
_target_: filterbench.plants.DistillationColumn
filters: [open_loop, ekf, ukf, fixed_gain, eakf]
