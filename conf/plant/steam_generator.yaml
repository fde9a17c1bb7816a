# U-tube steam generator under level control: 6 states, a gain-scheduled model.
_target_: filterbench.plants.SteamGenerator
filters: [open_loop, ekf, adaptive_nn, adaptive_nn_online]
