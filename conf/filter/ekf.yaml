# Extended Kalman filter, with Jacobians derived for you.
ekf:
  _target_: filterbench.filters.EKF
