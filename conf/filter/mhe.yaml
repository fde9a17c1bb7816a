# Moving horizon estimation: the likeliest recent path within the bounds.
mhe:
  _target_: filterbench.filters.MHE
