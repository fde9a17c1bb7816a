# Cubature Kalman filter.
ckf:
  _target_: filterbench.filters.CKF
