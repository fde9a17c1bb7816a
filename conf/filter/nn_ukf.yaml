# A network trained to stand in for ukf.
nn_ukf:
  _target_: filterbench.filters.Distilled
  teacher:
    _target_: filterbench.filters.UKF
