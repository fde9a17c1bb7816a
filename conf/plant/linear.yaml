# Any linear system, from the matrices A, B, C, Q and R.
_target_: filterbench.plants.Linear
filters: [open_loop, kf]
