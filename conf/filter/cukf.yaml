# UKF that projects every point, so constraints shape its covariance too.
cukf:
  _target_: filterbench.filters.CUKF
