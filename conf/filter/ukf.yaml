# Unscented Kalman filter.
ukf:
  _target_: filterbench.filters.UKF
