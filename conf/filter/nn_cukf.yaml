# A network trained to stand in for cukf.
nn_cukf:
  _target_: filterbench.filters.Distilled
  teacher:
    _target_: filterbench.filters.CUKF
