# UKF whose points and mean keep to the plant's constraints.
icukf:
  _target_: filterbench.filters.ICUKF
