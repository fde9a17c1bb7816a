# EKF that linearises the sensor again at its own estimate.
iekf:
  _target_: filterbench.filters.IEKF
