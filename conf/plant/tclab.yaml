# Temperature Control Lab: two heaters, two lagging sensors.
_target_: filterbench.plants.Tclab
filters: [open_loop, ekf, ukf]
