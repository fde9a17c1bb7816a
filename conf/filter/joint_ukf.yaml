# UKF that also estimates plant parameters.
joint_ukf:
  _target_: filterbench.filters.Joint
  inner:
    _target_: filterbench.filters.UKF
