# UKF that fits the sensor again over its own posterior.
iplf:
  _target_: filterbench.filters.IPLF
