# Two reversible gas reactions from a bad start: the bounds matter.
_target_: filterbench.plants.BatchReactor3
filters: [open_loop, ekf, ukf, icukf, cukf]
