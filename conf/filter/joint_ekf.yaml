# EKF that also estimates plant parameters.
joint_ekf:
  _target_: filterbench.filters.Joint
  inner:
    _target_: filterbench.filters.EKF
