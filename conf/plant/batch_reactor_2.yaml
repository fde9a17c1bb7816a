# Gas-phase 2A -> B from a bad start: the bounds matter.
_target_: filterbench.plants.BatchReactor2
filters: [open_loop, ekf, ukf, icukf, cukf]
