# Predictor: ARX by a Kalman filter on the weights. Needs no model.
rkf:
  _target_: filterbench.filters.RKF
