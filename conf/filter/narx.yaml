# The model predicts, and a small recurrent network corrects.
narx:
  _target_: filterbench.filters.NARX
  teacher:
    _target_: filterbench.filters.EKF
