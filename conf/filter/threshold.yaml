# Believes the sensors, and reads the mode off them.
threshold:
  _target_: filterbench.filters.Threshold
