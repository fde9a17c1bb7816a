# A network trained to stand in for pf.
nn_pf:
  _target_: filterbench.filters.Distilled
  teacher:
    _target_: filterbench.filters.PF
