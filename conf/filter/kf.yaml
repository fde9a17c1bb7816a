# Kalman filter: exact on a linear plant.
kf:
  _target_: filterbench.filters.KF
