# Ensemble Kalman filter.
enkf:
  _target_: filterbench.filters.EnKF
