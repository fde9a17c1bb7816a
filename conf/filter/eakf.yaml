# Ensemble adjustment Kalman filter, which can keep each reading's effect local.
eakf:
  _target_: filterbench.filters.EAKF
