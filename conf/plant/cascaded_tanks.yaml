# Two tanks with overflow, fitted to a measured rig.
_target_: filterbench.plants.CascadedTanks
filters: [open_loop, ekf, ukf]
