# Bootstrap particle filter.
pf:
  _target_: filterbench.filters.PF
