# The plant's model, corrected by one constant gain.
fixed_gain:
  _target_: filterbench.filters.FixedGain
