# The model predicts, and a trained recurrent network gives the gain.
kalman_net:
  _target_: filterbench.filters.KalmanNet
