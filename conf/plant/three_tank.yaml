# Three tanks with switching flows, one level measured.
_target_: filterbench.plants.ThreeTank
filters: [open_loop, ekf, joint_ekf]
