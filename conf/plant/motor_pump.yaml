# DC motor and pump: resistance and flux from 3 sensors, with a mismatched model.
_target_: filterbench.plants.MotorPump
filters: [open_loop, ekf, adaptive_nn, adaptive_nn_online]
